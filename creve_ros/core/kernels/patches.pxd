cimport cython
cimport libc.math as math

cdef double _PER_RADIAN, _FAR, _DOPPLER_BIN, _REACH, _SUSPICION, _DOUBT
cdef int _SIDE

@cython.locals(least=double, greatest=double, i=Py_ssize_t, sweep=double, place=double, axis=Py_ssize_t)
cpdef tuple survey(
    const double[:, :] rays, const double[:] ranges, const double[:] closing, double rate, double per_patch,
    double[:, ::1] points, Py_ssize_t[:, ::1] labels, Py_ssize_t[::1] firsts, double[::1] bins,
)

cdef inline Py_ssize_t _bin(double above_least, Py_ssize_t count) except? -1

@cython.locals(i=Py_ssize_t, share=double)
cpdef void stuck_density(
    double[:, ::1] points, Py_ssize_t[::1] places, double[::1] stuck, double zero, double width, double[::1] density
) except *

@cython.locals(votes=double, i=Py_ssize_t, k=Py_ssize_t)
cdef void _crowding(double[:, ::1] points, double least, double[::1] bins) except *

@cython.locals(i=Py_ssize_t, seen=double, share=double, along=double, across=double, scale=double, expected=double)
cpdef void learn_stuck(
    const double[:, :] points, const Py_ssize_t[:] places, const double[:] noise, double zero,
    double x, double y, double z, double rate, double[::1] stuck,
) except *
