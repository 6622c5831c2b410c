cimport cython
cimport libc.math as math

from creve_ros.core.kernels cimport algebra

cdef double _NEAR, _WIDE, _MISSED
cdef Py_ssize_t _JURY

@cython.locals(low=Py_ssize_t, high=Py_ssize_t, target=double, middle=Py_ssize_t)
cdef Py_ssize_t _pick(double[::1] cumulative, double share) except -1

@cython.locals(
    support=double, floor=double, p=double, q=double, r=double, s=double, k=Py_ssize_t, i=Py_ssize_t, u=double,
    v=double, w=double, along=double, a=double, b=double, c=double, residual=double, variance=double, miss=double
)
cdef double _support(
    double[:, ::1] points, double[::1] weights, double[::1] noise, double period, double x, double y, double z,
    Py_ssize_t every,
) except? -1

@cython.locals(
    cumulative=double[::1], normal=double[:, ::1], inverse=double[:, ::1], total=double, most=double, i=Py_ssize_t,
    every=Py_ssize_t, draw=Py_ssize_t, x=double, y=double, z=double, a=double, b=double, c=double, row=Py_ssize_t,
    column=Py_ssize_t, k=Py_ssize_t, u=double, v=double, w=double, closing=double, cost=double, support=double
)
cpdef void search(
    double[:, ::1] points, double[::1] weights, double[::1] noise, double period, double[:, ::1] prior,
    double[:, ::1] draws, double[::1] best, double[:, :, ::1] work,
) except *
