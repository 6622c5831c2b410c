cimport cython
cimport libc.math as math

cdef double _MAX_DOPPLER

@cython.locals(
    count=Py_ssize_t, reach=double, most=double, a=double, b=double, c=double, d=double, e=double, f=double,
    i=Py_ssize_t, x=double, y=double, z=double, length=double, unit=double
)
cpdef Py_ssize_t admit(
    const double[:, :] points, const double[:] doppler, double scale, double factor, double near, double far,
    unsigned char[::1] used, double[:, ::1] table, double[:, ::1] sums,
) except -1

@cython.locals(
    x=double, y=double, z=double, floor=double, p=double, q=double, r=double, i=Py_ssize_t, u=double, v=double,
    w=double, along=double, a=double, b=double, c=double, residual=double
)
cpdef void agreeing(
    const double[:, :] rays, const double[:] closing, const double[::1] noise, double period, const double[:] velocity,
    double gate, unsigned char[::1] static,
) except *
