cimport cython

from creve_ros.core.kernels cimport algebra

@cython.locals(
    total=double, x=double, y=double, z=double, i=Py_ssize_t, u=double, v=double, w=double, weight=double,
    along=double, a=double, b=double, c=double, leverage=double, excess=double
)
cpdef double score(
    double[:, ::1] points, double[:, ::1] table, double[:, ::1] belief, double[::1] slopes, double[:, ::1] rays
) except? -1
