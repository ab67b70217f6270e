"""Euler-Maruyama as one would write it well in Numba: a scalar loop with an early exit, the SFC64
generator, fast math, and one draw per mass for all the noises on it. Each fills `passage`."""

import numpy as np
from numba import njit


@njit(fastmath=True)
def coupled_oscillators(rng, dt, steps, passage):
    stiffness = 0.707**2
    for path in range(passage.size):
        x1 = v1 = x2 = v2 = 0.0
        for step in range(1, steps + 1):
            n1 = np.sqrt(0.03 * dt + 0.1 * dt * x1 * x1) * rng.standard_normal()
            n2 = np.sqrt(0.01 * dt + 0.01 * dt * x2 * x2) * rng.standard_normal()
            r = x1 * x1 + x2 * x2
            a1 = -(0.01 + 0.1 * r) * v1 - 0.03 * v2 - x1
            a2 = -(0.04 + 0.4 * r) * v2 - 0.04 * v1 - stiffness * x2
            x1, x2 = x1 + dt * v1, x2 + dt * v2
            v1, v2 = v1 + dt * a1 + n1, v2 + dt * a2 + n2
            if v1 * v1 + x1 * x1 + v2 * v2 + stiffness * x2 * x2 >= 0.6:
                passage[path] = step * dt
                break


@njit(fastmath=True)
def switching_oscillators(rng, dt, steps, passage):
    """The jumps come from an exponential clock, so most steps draw nothing for them."""
    for path in range(passage.size):
        x1 = v1 = x2 = v2 = 0.0
        d = 2.0 if rng.random() < 0.5 else 1.0
        next_jump = rng.standard_exponential() / 2
        for step in range(1, steps + 1):
            while next_jump < step * dt:
                d = 3.0 - d
                next_jump += rng.standard_exponential() / 2
            n1 = np.sqrt(0.02 * d * dt * (1 + x1 * x1 + v1 * v1)) * rng.standard_normal()
            n2 = np.sqrt(0.02 * d * dt * (1 + x2 * x2 + v2 * v2)) * rng.standard_normal()
            hardening = 1 + x1 * x1 + 4 * x2 * x2
            a1 = 0.01 * (d - 1 + x1 * x1) * v1 - hardening * x1
            a2 = 0.01 * (d - 1 + x2 * x2) * v2 - 4 * hardening * x2
            x1, x2 = x1 + dt * v1, x2 + dt * v2
            v1, v2 = v1 + dt * a1 + n1, v2 + dt * a2 + n2
            r = x1 * x1 + 4 * x2 * x2
            if v1 * v1 + v2 * v2 + r + 0.5 * r * r >= 2:
                passage[path] = step * dt
                break


@njit(fastmath=True)
def pendulum(rng, dt, steps, passage):
    kick = np.sqrt(0.1 * dt)
    for path in range(passage.size):
        x = v = sine = 0.0
        for step in range(1, steps + 1):
            x, v = x + dt * v, v - dt * (0.05 * v + sine) + kick * rng.standard_normal()
            sine, cosine = np.sin(x), np.cos(x)
            if 0.5 * v * v - cosine >= 0.5:
                passage[path] = step * dt
                break
