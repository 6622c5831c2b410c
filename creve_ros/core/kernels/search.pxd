cimport cython
cimport libc.math as math

from creve_ros.core.kernels cimport algebra

cdef double _NEAR, _WIDE

@cython.locals(low=Py_ssize_t, high=Py_ssize_t, target=double, middle=Py_ssize_t)
cdef Py_ssize_t _pick(const double[:] cumulative, double share) except -1

@cython.locals(
    most=double, draw=Py_ssize_t, x=double, y=double, z=double, a=double, b=double, c=double, row=Py_ssize_t,
    column=Py_ssize_t, k=Py_ssize_t, i=Py_ssize_t, along=double, closing=double, support=double, residual=double,
    variance=double, miss=double
)
cpdef double search(
    const double[:, :] points, const double[:] weights, const double[:] cumulative, const double[:] noise,
    double period, const double[:, :] prior, const double[:, :] draws, double[::1] best, double[:, :, ::1] sums,
) except? -1
