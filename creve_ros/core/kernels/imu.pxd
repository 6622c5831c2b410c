cimport cython
cimport libc.math as math

cdef double _SMALL

@cython.locals(angle=double)
cdef inline (double, double, double) _rodrigues(double squared) except *

cdef inline (double, double, double) _cross(double a, double b, double c, double x, double y, double z) except *

@cython.locals(low=Py_ssize_t, high=Py_ssize_t, middle=Py_ssize_t)
cpdef Py_ssize_t following(const double[::1] samples, double time) except -1

@cython.locals(longest=double, i=Py_ssize_t)
cpdef double longest_gap(const double[::1] samples, double start, double end) except -1

@cython.locals(share=double)
cdef inline double _value(const double[::1] samples, Py_ssize_t index, double time, Py_ssize_t k) except? -1

@cython.locals(index=Py_ssize_t, k=Py_ssize_t)
cpdef void read(const double[::1] samples, double time, double[::1] values) except *

@cython.locals(
    first=Py_ssize_t, last=Py_ssize_t, k=Py_ssize_t, time=double, before=double, total=double, i=Py_ssize_t
)
cpdef void mean(const double[::1] samples, double start, double end, double[::1] values) except *

@cython.locals(first=Py_ssize_t, last=Py_ssize_t, k=Py_ssize_t, total=double, i=Py_ssize_t, bend=double)
cpdef void vibration(const double[::1] samples, double start, double end, double[::1] densities) except *

@cython.locals(row=Py_ssize_t)
cpdef void resample(const double[::1] samples, double start, double period, double[:, ::1] table) except *

@cython.locals(row=Py_ssize_t, column=Py_ssize_t)
cpdef void integrate(
    const double[::1] samples, double start, double end, const double[:] bias, double[:, ::1] motion
) except *

@cython.locals(k=Py_ssize_t)
cpdef void follow(
    const double[::1] samples, const double[:] times, const double[:] bias, bint whole, double[:, :, ::1] motions
) except *

@cython.locals(
    first=Py_ssize_t, last=Py_ssize_t, time=double, done=Py_ssize_t, i=Py_ssize_t, until=double, middle_time=double,
    step=double, low=Py_ssize_t, high=Py_ssize_t, late=double, early=double, ax=double, ay=double, az=double,
    wx=double, wy=double, wz=double, a=double, b=double, c=double, d=double, e=double, f=double, shrink=double,
    half=double, sixth=double, row=Py_ssize_t, x=double, y=double, z=double
)
cdef void _extend(
    const double[::1] samples, double start, double end, const double[:] bias, double[:, ::1] motion
) except *
