cimport cython
cimport libc.math as math

from creve_ros.core.kernels cimport algebra

cdef double _GATE, _SHELL, _SHELL_SIGMAS, _CLUTTER_SHARE, _CLOSING_IN, _NEIGHBOURS, _LEAST_CERTAINTY, _LEAST_SUPPORT
cdef double _POINT_SPREAD, _ROOT_TWO_PI
cdef int _ROUNDS

@cython.locals(total=double, i=Py_ssize_t, along=double, a=double, b=double, c=double)
cpdef double compare(
    const double[:, :] points, const double[:] noise, double period, double x, double y, double z,
    double[:, ::1] table,
) except? -1

@cython.locals(density=double, i=Py_ssize_t, sigma=double, width=double)
cdef double _shell_density(
    const double[:, :] points, const double[:] others, double span, double[:, ::1] table, double period
) except? -1

@cython.locals(
    count=Py_ssize_t, x=double, y=double, z=double, votes=double, unexplained=double, share=double, left=double,
    shell=double, determinant=double, i=Py_ssize_t, done=Py_ssize_t, typical=double, a=double, b=double, c=double,
    trust=double, precision=double, row=Py_ssize_t, column=Py_ssize_t, weights=double, sweep=double, pace=double, unsure=double,
    pull=double, miss=double, certainty=double, ratio=double, inliers=Py_ssize_t
)
cpdef tuple fit(
    const double[:, :] points, const Py_ssize_t[:] patches, const double[:] others, const double[:] noise,
    double period, double span, double per_patch, double evenness, const double[:] predicted, const double[:, :] prior,
    double tails, const double[:, :] doubt, double[::1] velocity, double[:, ::1] table, double[:, :, ::1] sums,
)

@cython.locals(votes=double, i=Py_ssize_t, expected=double, neighbours=double, miss=double)
cdef double _weigh(
    const double[:, :] points, const Py_ssize_t[:] patches, const double[:] others, double clutter, double share,
    double[:, ::1] table, bint local,
) except? -1

@cython.locals(ratio=double, inliers=Py_ssize_t, i=Py_ssize_t, miss=double, density=double, null=double)
cdef tuple _judge(
    const double[:, :] points, const double[:] others, double span, double shell, double unexplained, double share,
    double evenness,    double[:, ::1] table,
)

@cython.locals(
    a=double, b=double, c=double, i=Py_ssize_t, u=double, v=double, w=double, along=double, weight=double, p=double,
    q=double, r=double, total=double, row=Py_ssize_t, column=Py_ssize_t
)
cdef (double, double, double) _angle_pull(
    const double[:, :] points, const double[:] noise, double x, double y, double z, double[:, ::1] table,
    double[:, :, ::1] sums,
) except *

@cython.locals(
    total=double, x=double, y=double, z=double, depth=double, squared=double, i=Py_ssize_t, weight=double,
    directions=double, depths=double
)
cdef double _spread(const double[:, :] points, const Py_ssize_t[:] patches, double[:, ::1] table) except? -1
