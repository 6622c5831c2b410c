cimport cython
cimport libc.math as math

from creve_ros.core.kernels cimport algebra, imu

cdef double _LONGEST_STEP, _TELLING

@cython.locals(
    f=double[:, ::1], motion=double[:, ::1], product=double[:, ::1], turn=double[:, ::1], parts=Py_ssize_t,
    step=double, row=Py_ssize_t, column=Py_ssize_t, part=Py_ssize_t, u=double, v=double, w=double,
    total=double, k=Py_ssize_t, j=Py_ssize_t
)
cpdef void propagate(
    const double[::1] samples, double start, double end, const double[::1] noise, double[::1] x, double[:, ::1] p,
    double[:, :, ::1] work,
) except *

@cython.locals(row=Py_ssize_t, column=Py_ssize_t, j=Py_ssize_t, k=Py_ssize_t)
cdef void _transition(double[:, ::1] motion, double[::1] x, double step, double[:, ::1] f) except *

@cython.locals(row=Py_ssize_t, total=double, column=Py_ssize_t, k=Py_ssize_t)
cpdef void observe(
    double[::1] x, double[:, ::1] p, const double[:, :] h, const double[:] rate, double rate_variance,
    double[:, ::1] belief, double[:, :, ::1] work,
) except *

@cython.locals(belief=double[:, ::1], distance=double)
cpdef double update(
    double[::1] x, double[:, ::1] p, const double[:, :] h, const double[:] rate, double rate_variance,
    double[:, ::1] measured, double gate, bint heading_blind, double[:, :, ::1] work,
) except? -1

@cython.locals(row=Py_ssize_t, column=Py_ssize_t)
cdef double _innovate(double[:, ::1] belief, double[:, ::1] measured, double[:, :, ::1] work) except? -1

@cython.locals(total=double, row=Py_ssize_t, column=Py_ssize_t)
cdef double _along_gravity(double[::1] x, double[:, ::1] p, Py_ssize_t first) except? -1

@cython.locals(row=Py_ssize_t, column=Py_ssize_t)
cpdef void coast(double[:, ::1] p, double variance) except *

@cython.locals(row=Py_ssize_t, column=Py_ssize_t)
cpdef void widen(double[:, ::1] p, double factor) except *

@cython.locals(
    cross=double[:, ::1], weight=double[:, ::1], gain=double[:, ::1], k=Py_ssize_t, size=double, u=double, v=double,
    w=double, row=Py_ssize_t, column=Py_ssize_t, a=double, b=double, c=double, moved=double, learned=double
)
cdef void _correct(
    double[::1] x, double[:, ::1] p, double[:, ::1] belief, bint heading_blind, double[:, :, ::1] work
) except *

@cython.locals(squared=double, across=double, along=double, bias=double, chance=double, k=Py_ssize_t)
cpdef tuple report(double[::1] x, double[:, ::1] p)
