cimport cython
cimport libc.math as math

from creve_ros.core.kernels cimport algebra

@cython.locals(
    row=Py_ssize_t, column=Py_ssize_t, weight=double[:, ::1], x=double, y=double, z=double, a=double, b=double,
    c=double, surprise=double
)
cpdef tuple distance(double[:, ::1] measured, double[:, ::1] predicted, double[:, :, ::1] work)

@cython.locals(
    left=double[:, ::1], other=double[:, ::1], spare=double[:, ::1], row=Py_ssize_t, column=Py_ssize_t, x=double,
    y=double, z=double
)
cpdef void fill_in(
    double[:, ::1] measured, double[:, ::1] predicted, double weak, double[:, ::1] result, double[:, :, ::1] work
) except *

@cython.locals(k=Py_ssize_t)
cpdef bint is_inside(double[:, ::1] belief, double[:, ::1] predicted, double[::1] gamma, double gate) except -1

@cython.locals(row=Py_ssize_t, column=Py_ssize_t)
cpdef void widen(double[:, ::1] belief, double[:, ::1] more, double even) except *
