cimport cython

@cython.locals(d1=double, l21=double, l31=double, d2=double, l32=double, d3=double, m=double)
cpdef double invert(double[:, ::1] matrix, double[:, ::1] inverse) except? -1

cdef (double, double, double) times(double[:, ::1] matrix, double x, double y, double z) except *

@cython.locals(a=double, b=double, c=double)
cdef double quadratic(double[:, ::1] matrix, double x, double y, double z) except? -1

cdef void add_outer(double[:, ::1] matrix, double weight, double x, double y, double z) except *

cdef (double, double, double) back(double[:, ::1] matrix, double x, double y, double z) except *

@cython.locals(row=Py_ssize_t, column=Py_ssize_t)
cdef void multiply(double[:, ::1] a, double[:, ::1] b, double[:, ::1] product) except *

@cython.locals(row=Py_ssize_t, x=double, y=double, z=double, column=Py_ssize_t)
cdef void add_turned(double[:, ::1] turn, double[:, ::1] covariance, double[:, ::1] total) except *
