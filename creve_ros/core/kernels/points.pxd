cimport cython
cimport libc.math as math

from creve_ros.core.kernels cimport algebra

cdef double _GATE, _SHELL, _SHELL_SIGMAS, _CLUTTER_SHARE, _CLOSING_IN, _LEAST_CERTAINTY, _LEAST_SUPPORT
cdef double _POINT_SPREAD, _UNOBSERVED, _ROOT_TWO_PI
cdef int _ROUNDS

cdef inline double _bell(double miss, double variance) except? -1

@cython.locals(
    total=double, floor=double, p=double, q=double, r=double, s=double, i=Py_ssize_t, u=double, v=double, w=double,
    along=double, a=double, b=double, c=double, residual=double, variance=double
)
cdef double _compare(
    double[:, ::1] points, double[::1] noise, double period, double x, double y, double z, double[:, ::1] table
) except? -1

@cython.locals(
    p=double, q=double, r=double, pq=double, pr=double, qr=double, i=Py_ssize_t, u=double, v=double, w=double
)
cdef void _widen(double[:, ::1] points, double[:, ::1] doubt, double share, double[:, ::1] table) except *

@cython.locals(
    uu=double, uv=double, uw=double, vv=double, vw=double, ww=double, a=double, b=double, c=double, i=Py_ssize_t,
    precision=double, u=double, v=double, w=double, pull=double
)
cdef (double, double, double) _normal(
    double[:, ::1] points, Py_ssize_t[::1] patches, double per_patch, double[:, ::1] table, double[:, ::1] normal
) except *

@cython.locals(density=double, i=Py_ssize_t, sigma=double, width=double)
cdef double _shell_density(
    double[:, ::1] points, double[::1] others, double span, double[:, ::1] table, double period
) except? -1

@cython.locals(
    normal=double[:, ::1], own=double[:, ::1], joint=double[:, ::1], inverse=double[:, ::1], prior=double[:, ::1],
    volume=double, count=Py_ssize_t, x=double, y=double, z=double, votes=double, unexplained=double, share=double,
    left=double, shell=double, determinant=double, i=Py_ssize_t, done=Py_ssize_t, typical=double, u=double, v=double,
    w=double, trust=double, a=double, b=double, c=double, row=Py_ssize_t, column=Py_ssize_t, weights=double,
    sweep=double, pace=double, unsure=double, pull=double, miss=double, certainty=double, ratio=double,
    inliers=Py_ssize_t, distance=double, evidence=double
)
cpdef tuple fit(
    double[:, ::1] points, Py_ssize_t[::1] patches, double[::1] others, double[::1] noise, double period, double span,
    double per_patch, double evenness, double[:, ::1] predicted, double tails, double[:, ::1] start,
    double[:, ::1] table, double[:, :, ::1] sums,
)

@cython.locals(votes=double, total=double, i=Py_ssize_t)
cpdef double leftover(double[:, ::1] points, double[::1] others, double span, double[::1] left) except? -1

@cython.locals(votes=double, i=Py_ssize_t)
cdef double _weigh(
    double[:, ::1] points, Py_ssize_t[::1] patches, double[::1] others, double clutter, double share,
    double[:, ::1] table,
) except? -1

@cython.locals(ratio=double, inliers=Py_ssize_t, i=Py_ssize_t, miss=double, density=double, null=double)
cdef (double, Py_ssize_t) _judge(
    double[:, ::1] points, double[::1] others, double span, double shell, double unexplained, double share,
    double evenness, double[:, ::1] table,
) except *

@cython.locals(
    a=double, b=double, c=double, i=Py_ssize_t, u=double, v=double, w=double, along=double, weight=double, p=double,
    q=double, r=double, total=double, row=Py_ssize_t, column=Py_ssize_t
)
cdef (double, double, double) _angle_pull(
    double[:, ::1] points, double[::1] noise, double x, double y, double z, double[:, ::1] table,
    double[:, :, ::1] sums,
) except *

@cython.locals(
    total=double, x=double, y=double, z=double, depth=double, squared=double, i=Py_ssize_t, weight=double,
    directions=double, depths=double
)
cdef double _spread(double[:, ::1] points, Py_ssize_t[::1] patches, double[:, ::1] table) except? -1
