# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Rainflow counting by the four-point rule (Amzallag et al. 1994), as the samples arrive.

Of four successive turning points, the middle two are a cycle if the outer two enclose them. Only
the points that are not yet part of a cycle are kept.
"""

from libc.math cimport fabs, pow

import numpy as np

cdef enum:
    DEPTH = 512  # a residue grows as the logarithm of the length


cdef class Rainflow:
    """For each of several signals, the sum of `range^exponent` over the cycles."""

    cdef double[:, ::1] points, latest
    cdef Py_ssize_t[::1] depths
    cdef double[::1] sums
    cdef double exponent
    cdef Py_ssize_t seen

    def __init__(self, Py_ssize_t count, double exponent):
        self.points, self.latest = np.zeros((count, DEPTH)), np.zeros((count, 2))
        self.depths, self.sums = np.zeros(count, np.intp), np.zeros(count)
        self.exponent, self.seen = exponent, 0

    def add(self, const double[:, :] samples not None):
        """The next samples, in a row for each signal. A parabola places each turning point."""
        cdef Py_ssize_t row, k
        cdef double before, at, after
        if samples.shape[0] != self.sums.shape[0]:
            raise ValueError("there must be a row for each signal")
        with nogil:
            for row in range(samples.shape[0]):
                before, at = self.latest[row, 0], self.latest[row, 1]
                for k in range(samples.shape[1]):
                    after = samples[row, k]
                    if self.seen + k == 0:
                        before = at = after
                        self.push(row, after)
                    elif after != at:
                        if (at - before) * (after - at) < 0:
                            self.push(row, at + (after - before) ** 2 / (8 * (2 * at - before - after)))
                        before, at = at, after
                self.latest[row, 0], self.latest[row, 1] = before, at
        self.seen += samples.shape[1]

    cdef void push(self, Py_ssize_t row, double point) noexcept nogil:
        cdef double* own = &self.points[row, 0]
        cdef Py_ssize_t n = self.depths[row], k
        cdef double inner
        if n == DEPTH:  # the oldest swing leaves as half a cycle
            self.sums[row] += 0.5 * pow(fabs(own[1] - own[0]), self.exponent)
            n -= 1
            for k in range(n):
                own[k] = own[k + 1]
        own[n] = point
        n += 1
        while n >= 4:
            inner = fabs(own[n - 2] - own[n - 3])
            if inner > fabs(own[n - 1] - own[n - 2]) or inner > fabs(own[n - 3] - own[n - 4]):
                break
            self.sums[row] += pow(inner, self.exponent)
            own[n - 3] = own[n - 1]
            n -= 2
        self.depths[row] = n

    def finish(self):
        """The sums with the residue as half cycles, and with the cycles that its repetition closes."""
        cdef Py_ssize_t row
        halved = np.zeros(self.sums.shape[0])
        for row in range(self.sums.shape[0]):
            self.push(row, self.latest[row, 1])
            residue = np.array(self.points[row, : self.depths[row]])
            halved[row] = self.sums[row] + (np.abs(np.diff(residue)) ** self.exponent).sum() / 2
            twice = np.tile(residue, 2)
            slopes = np.diff(twice)
            self.depths[row] = 0
            for point in twice[np.r_[True, slopes[1:] * slopes[:-1] < 0, True]]:
                self.push(row, point)
        return halved, np.array(self.sums)
