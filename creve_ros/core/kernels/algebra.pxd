cimport cython
cimport libc.math as math

cdef double wrap(double residual, double period) except? -1

@cython.locals(d1=double, l21=double, l31=double, d2=double, l32=double, d3=double, m=double)
cpdef double invert(const double[:, :] matrix, double[:, ::1] inverse) except? -1

cdef (double, double, double) times(const double[:, :] matrix, double x, double y, double z) except *

@cython.locals(a=double, b=double, c=double)
cdef double quadratic(const double[:, :] matrix, double x, double y, double z) except? -1

cdef void add_outer(double[:, ::1] matrix, double weight, double x, double y, double z) except *

cdef (double, double, double) back(const double[:, :] matrix, double x, double y, double z) except *

cdef (double, double, double) cross(double a, double b, double c, double x, double y, double z) except *
