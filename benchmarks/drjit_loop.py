"""Euler-Maruyama for a Duffing oscillator in Dr.Jit's LLVM backend, on one core.

Its constants are compiled in and it keeps no passage times, which favours it.
"""

import drjit as dr
import numpy as np
from drjit import llvm

DAMPING, HARDENING, INTENSITY, BARRIER = 0.05, 0.1, 0.04, 50


def can_run() -> bool:
    return dr.has_backend(dr.JitBackend.LLVM)


def final_velocities(dt: float, steps: int, paths: int) -> np.ndarray:
    """A turn of the loop takes two steps, so that both normals of a Box-Muller pair are used."""
    dr.set_thread_count(1)

    def euler(q, p, normal):
        force = -DAMPING * p - q * (1 + HARDENING * q * q)
        return q + dt * p, p + dt * force + llvm.Float64((INTENSITY * dt) ** 0.5 * normal)

    def is_safe(q, p):
        square = q * q
        return p * p + square * (1 + HARDENING / 2 * square) < 2 * BARRIER

    def goes_on(random, q, p, left, alive):
        return alive & (left > 0)

    def turn(random, q, p, left, alive):
        length = dr.sqrt(-2 * dr.log(1 - random.next_float32()))
        sine, cosine = dr.sincos(dr.two_pi * random.next_float32())
        halfway = euler(q, p, length * sine)
        end = euler(*halfway, length * cosine)
        return random, *end, left - 2, is_safe(*halfway) & is_safe(*end)

    q, p = (dr.zeros(llvm.Float64, paths) for _ in range(2))
    left, alive = dr.full(llvm.Int32, steps, paths), dr.full(llvm.Bool, True, paths)
    return dr.while_loop((llvm.PCG32(paths), q, p, left, alive), goes_on, turn)[2].numpy()
