cimport cython
cimport libc.math as math

cdef double _LEAST_FORCE_JUMP, _LEAST_RATE_JUMP, _JUMP_FACTOR, _MEMORY, _NOISY, _MISSED_REVERSALS, _NEVER

@cython.final
cdef class Channel:
    cdef public double least_jump, value, peak_step, greatest, last_step, reversals, changed_at, stuck_at, stuck_value
    cdef public long long repeats
    cpdef bint is_noisy(self) except -1
    cdef double threshold(self) except? -1
    cdef bint jumps_to(self, double value) except -1
    cdef bint is_wild(self, double value, double following) except -1
    @cython.locals(step=double, samples=double, reversed_now=double)
    cdef void add(self, double time, double value, double fading) except *

@cython.final
cdef class Screen:
    cdef public list channels, held
    cdef public long long wild_samples
    cdef public double time, stuck_at
    @cython.locals(passed=list, start=Py_ssize_t)
    cpdef list filter(self, list samples)
    @cython.locals(k=Py_ssize_t, channel=Channel)
    cdef bint _jumps(self, list samples, Py_ssize_t start) except -1
    @cython.locals(k=Py_ssize_t, channel=Channel, wild=bint)
    cdef bint _is_wild(self, list samples, Py_ssize_t start) except -1
    @cython.locals(k=Py_ssize_t, channel=Channel, time=double, fading=double)
    cdef void _add(self, list samples, Py_ssize_t start) except *
