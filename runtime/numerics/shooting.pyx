# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Solves `up (f[i+1] - f[i]) + down (f[i-1] - f[i]) = s f[i]` from a reflecting end, for many s.

It carries the relative rise from one cell to the next, so nothing is subtracted and a tiny solution
keeps its digits.
"""

import numpy as np


def shoot(
    const double[::1] up not None,
    const double[::1] down not None,
    const double complex[::1] shifts not None,
    Py_ssize_t first,
    const double[::1] weights not None,
):
    """The sum of `weights` times f from the cell `first` on, where f is 1 after the last cell."""
    cdef Py_ssize_t count = shifts.shape[0], cells = up.shape[0], i, k
    if down.shape[0] != cells or not 0 <= first <= cells + 1 - weights.shape[0]:
        raise ValueError("the weights lie outside the cells")
    state = np.zeros((4, count))
    cdef double[:, ::1] own = state
    cdef double* fall_x = &own[0, 0]  # 1 - f[i-1] / f[i]
    cdef double* fall_y = &own[1, 0]
    cdef double* sum_x = &own[2, 0]  # in units of f[i]
    cdef double* sum_y = &own[3, 0]
    cdef const double* s = <const double*>&shifts[0]
    cdef double weight, inverse, ratio, x, y, size, back_x, back_y, total
    with nogil:
        for i in range(cells):
            weight = weights[i - first] if 0 <= i - first < weights.shape[0] else 0
            inverse = 1 / up[i]
            ratio = down[i] * inverse
            for k in range(count):
                x = s[2 * k] * inverse + ratio * fall_x[k]
                y = s[2 * k + 1] * inverse + ratio * fall_y[k]
                size = 1 / ((1 + x) * (1 + x) + y * y)
                back_x, back_y = (1 + x) * size, -y * size
                fall_x[k], fall_y[k] = x * back_x - y * back_y, x * back_y + y * back_x
                total = sum_x[k] + weight
                sum_x[k] = total * back_x - sum_y[k] * back_y
                sum_y[k] = total * back_y + sum_y[k] * back_x
    weight = weights[cells - first] if cells - first < weights.shape[0] else 0
    return state[2] + weight + 1j * state[3]
