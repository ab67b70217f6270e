"""Noises with the spectra of earthquakes, seas, winds and roads.

Arguments are numbers, or symbols of the model, which stay run-time parameters.
"""

from collections.abc import Callable
from typing import Any

import sympy as sp

from fpgen.runtime.support import ModelError, check_choice
from fpgen.symbolic.arguments import defined_if, positive_argument
from fpgen.symbolic.files.buoy import read_buoy
from fpgen.symbolic.noise import INTENSITY_PER_DENSITY, ColoredNoise, WhiteNoise, check_convention
from fpgen.symbolic.spectrum import frequency

__all__ = [
    "clough_penzien",
    "davenport",
    "jonswap",
    "kaimal",
    "kanai_tajimi",
    "ndbc",
    "pierson_moskowitz",
    "road_height",
    "road_velocity",
    "von_karman",
]

# ISO 8608: the one-sided density of the height in m^3, at the reference wavenumber in cycle/m.
_ROAD_CLASSES = {name: sp.Rational(16 * 4**step, 10**6) for step, name in enumerate("ABCDEFGH")}
_ROAD_WAVENUMBER = sp.Rational(1, 10)


def kanai_tajimi(
    *, omega_g: Any, zeta_g: Any, intensity: Any = None, psd: Any = None, convention: Any = None
) -> ColoredNoise:
    """The acceleration of a soil layer on bedrock that is shaken by white noise.

    The layer has the frequency `omega_g`, always in rad/s, and the damping ratio `zeta_g`. The
    bedrock's noise is given as for `WhiteNoise`: by `intensity`, or by `psd` with `convention`.
    """
    if (intensity is None) == (psd is None) or (psd is None and convention is not None):
        raise ModelError(
            "Name the strength of the bedrock's noise: intensity=K, or psd=S0 with convention=."
        )
    if psd is None:
        strength = positive_argument("intensity", intensity)
    else:
        per_density = INTENSITY_PER_DENSITY[check_convention(convention)]
        strength = positive_argument("psd", psd) * per_density
    square = (frequency / positive_argument("omega_g", omega_g)) ** 2
    damping = 4 * positive_argument("zeta_g", zeta_g) ** 2 * square
    density = strength / (2 * sp.pi) * (1 + damping) / ((1 - square) ** 2 + damping)
    return ColoredNoise(psd=density, convention="two-sided rad/s")


def clough_penzien(
    *,
    omega_g: Any,
    zeta_g: Any,
    omega_f: Any,
    zeta_f: Any,
    intensity: Any = None,
    psd: Any = None,
    convention: Any = None,
) -> ColoredNoise:
    """`kanai_tajimi` behind a high-pass filter, so that the ground's displacement is finite."""
    soil = kanai_tajimi(
        omega_g=omega_g, zeta_g=zeta_g, intensity=intensity, psd=psd, convention=convention
    )
    square = (frequency / positive_argument("omega_f", omega_f)) ** 2
    damping = 4 * positive_argument("zeta_f", zeta_f) ** 2 * square
    high_pass = square**2 / ((1 - square) ** 2 + damping)
    return ColoredNoise(psd=soil.psd * high_pass, convention=soil.convention)


def pierson_moskowitz(*, height: Any, period: Any) -> ColoredNoise:
    """The elevation of a fully developed sea, by significant wave height and peak period."""
    period = positive_argument("period", period)
    peak = 2 * sp.pi / period
    ratio = peak / frequency
    scale = 5 * positive_argument("height", height) ** 2 / (16 * peak) * defined_if(period > 0)
    return ColoredNoise(
        psd=scale * ratio**5 * sp.exp(-5 * ratio**4 / 4), convention="one-sided rad/s"
    )


def jonswap(*, height: Any, period: Any, gamma: Any = 3.3) -> ColoredNoise:
    """The elevation of a growing sea, by significant wave height, peak period and peakedness.

    The usual factor `1 - 0.287 log(gamma)` keeps the height to 1 % for `gamma` from 1 to 7.
    """
    gamma = positive_argument("gamma", gamma)
    if gamma.is_number and not 1 <= gamma <= 7:
        raise ModelError(f"gamma must lie between 1 and 7, not {float(gamma):g}.")
    sea = pierson_moskowitz(height=height, period=period)
    offset = frequency * positive_argument("period", period) / (2 * sp.pi) - 1
    width = sp.Piecewise((sp.Rational(7, 100), offset <= 0), (sp.Rational(9, 100), True))
    enhancement = gamma ** sp.exp(-((offset / width) ** 2) / 2)
    scale = 1 - sp.Rational(287, 1000) * sp.log(gamma)
    scale *= defined_if(gamma >= 1, gamma <= 7)
    return ColoredNoise(psd=scale * sea.psd * enhancement, convention=sea.convention)


def ndbc(path: Any, date: Any = None) -> ColoredNoise:
    """The elevation of a measured sea in m, from a spectral density file of an NDBC buoy.

    `date` is a `datetime` or text such as "2018-01-01 21:40", in UTC. The hour alone will do.
    """
    return ColoredNoise(psd=read_buoy(path, date), convention="one-sided Hz")


def davenport(*, std: Any, speed: Any, length: Any = 1200) -> ColoredNoise:
    """The gusts along a wind of mean `speed` at 10 m, whose standard deviation is `std`.

    `f S / std^2 = (2/3) x^2 / (1 + x^2)^(4/3)`, with `x = f length / speed`.
    """
    return _gusts(std, speed, length, lambda x: 2 * x / 3 / (1 + x**2) ** sp.Rational(4, 3))


def kaimal(*, std: Any, speed: Any, length: Any) -> ColoredNoise:
    """As `davenport`, with `4 x / (1 + 6 x)^(5/3)` as in IEC 61400-1, at the height's own speed.

    `length` is the integral scale. Eurocode 1's spectrum is this with 1.7 times its own length.
    """
    return _gusts(std, speed, length, lambda x: 4 / (1 + 6 * x) ** sp.Rational(5, 3))


def von_karman(*, std: Any, speed: Any, length: Any) -> ColoredNoise:
    """As `kaimal`, with `4 x / (1 + 70.8 x^2)^(5/6)`."""
    return _gusts(std, speed, length, lambda x: 4 / (1 + 354 * x**2 / 5) ** sp.Rational(5, 6))


def _gusts(std: Any, speed: Any, length: Any, shape: Callable[[sp.Expr], sp.Expr]) -> ColoredNoise:
    speed, length = positive_argument("speed", speed), positive_argument("length", length)
    scale = positive_argument("std", std) ** 2 * length / speed * defined_if(speed > 0, length > 0)
    return ColoredNoise(psd=scale * shape(frequency * length / speed), convention="one-sided Hz")


def road_velocity(roughness: Any, *, speed: Any) -> WhiteNoise:
    """The vertical velocity in m/s of an ISO 8608 road under a wheel at `speed` in m/s: white.

    `roughness` is a class from "A" to "H", or the height's density at 0.1 cycle/m in m^3.
    """
    density = 4 * sp.pi**2 * _road_level(roughness) * positive_argument("speed", speed)
    return WhiteNoise(psd=density, convention="one-sided Hz")


def road_height(roughness: Any, *, speed: Any, band: Any = (0.011, 2.83)) -> ColoredNoise:
    """The height in m of an ISO 8608 road under a wheel, within a `band` in cycle/m.

    `roughness` and `speed` are as in `road_velocity`.
    """
    if not isinstance(band, tuple | list) or len(band) != 2:
        raise ModelError(f"band must be a pair (low, high) in cycle/m, not {band!r}.")
    speed = positive_argument("speed", speed)
    low, high = (positive_argument("Each end of band", end) for end in band)
    if (high - low).is_nonpositive:
        raise ModelError(f"band must be a pair (low, high) with low < high, not {band!r}.")
    inside = (frequency >= low * speed) & (frequency <= high * speed)
    density = sp.Piecewise((_road_level(roughness) * speed / frequency**2, inside), (0, True))
    return ColoredNoise(psd=density * defined_if(low > 0, high > low), convention="one-sided Hz")


def _road_level(roughness: Any) -> sp.Expr:
    if isinstance(roughness, str):
        name = check_choice("road class", roughness.upper(), _ROAD_CLASSES, ModelError)
        roughness = _ROAD_CLASSES[name]
    return positive_argument("roughness", roughness) * _ROAD_WAVENUMBER**2


def __dir__() -> list[str]:
    return list(__all__)
