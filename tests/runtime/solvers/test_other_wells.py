"""The averaged solvers answer for the well of rest only where no other well matters."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import cumulative_simpson, quad

import fpgen as fp

t, a, b, K = sp.symbols("t a b K")
x, y, W, V = (sp.Function(name)(t) for name in "xyWV")
C = 0.02  # the damping; the stationary density of the state is exp(-2 C H / K)


def oscillator(force, safe=None, **values):
    motion = x.diff(t, 2) + C * x.diff(t) + force - W
    noise = fp.WhiteNoise(intensity=[K])
    return fp.build(fp.Model.from_equations([motion], noise=noise, safe=safe, parameters=values))


def tilted(**values):
    return oscillator(x**3 - x - a, **{"a": 0.1, "K": 0.004} | values)


def mean_energy(result):
    return (result.density * result.weights) @ result.points


def boltzmann_mean(potential, intensity, places):
    """Over the range of the places, among which are the bottoms."""
    heat, lowest = intensity / (2 * C), min(map(potential, places))

    def moment(power):
        def weighted(q):
            return potential(q) ** power * np.exp((lowest - potential(q)) / heat)

        return quad(weighted, places[0], places[-1], points=places[1:-1], epsrel=1e-11, epsabs=0)[0]

    return heat / 2 + moment(1) / moment(0)


@pytest.mark.parametrize("intensity", [4e-3, 1e-4])
def test_a_deeper_well_is_refused_however_seldom_paths_get_there(intensity):
    for tol in (None, 1e-3):
        with pytest.raises(fp.SolveError, match=r"second well, at x = 1\.047"):
            tilted(K=intensity).stationary(tol=tol)
    with pytest.raises(fp.SolveError, match="second well"):
        tilted(K=intensity, safe=fp.H < -0.1).reliability(10, start="stationary")


def test_equal_wells_are_joined():
    exact = boltzmann_mean(lambda q: q**4 / 4 - q**2 / 2, 0.004, [-3, -1, 1, 3])
    assert mean_energy(tilted(a=0).stationary()) == pytest.approx(exact, abs=1e-6)


def test_three_wells():
    m = oscillator(x * (x**2 - 1) * (x**2 - a), a=1.5, K=1e-4)
    exact = boltzmann_mean(lambda q: q**6 / 6 - 2.5 * q**4 / 4 + 0.75 * q**2, 1e-4, [-2, 0, 2])
    assert mean_energy(m.stationary()) == pytest.approx(exact, rel=1e-6)
    for other in (m.with_parameters(K=0.004), m.with_parameters(a=4)):
        with pytest.raises(fp.SolveError, match="second well"):
            other.stationary()


def test_the_wells_of_a_pendulum_are_copies_unless_it_is_tilted():
    m = oscillator(sp.sin(x) - a, a=0, K=1e-3)
    exact = boltzmann_mean(lambda q: 1 - np.cos(q), 1e-3, [-np.pi, 0, np.pi])
    assert mean_energy(m.stationary()) == pytest.approx(exact, rel=1e-6)
    with pytest.raises(fp.SolveError, match="second well"):
        m.with_parameters(a=0.1).stationary()
    with pytest.raises(fp.SolveError, match="above H = 2,"):
        m.with_parameters(K=0.04).stationary()


@pytest.mark.parametrize("length", [1e-6, 1, 1e6])
def test_a_higher_well_counts_by_its_odds(length):
    def with_intensity(intensity):
        force = x * (x - b) * (x - 1.76 * b) / b**2
        return oscillator(force, b=length, K=intensity * length**2).stationary()

    exact = boltzmann_mean(lambda q: q**4 / 4 - 0.92 * q**3 + 0.88 * q**2, 2e-4, [-1, 0, 1.76, 3])
    assert mean_energy(with_intensity(2e-4)) / length**2 == pytest.approx(exact, rel=1e-6)
    with pytest.warns(fp.ToleranceWarning, match="7.0e-04"):  # exp(-0.109 * 2 C / K)
        with_intensity(6e-4)
    for intensity in (8e-4, 1e-3, 2e-3):
        with pytest.raises(fp.SolveError, match=r"second well, at x = 1\.76"):
            with_intensity(intensity)


def test_a_well_with_more_damping_holds_the_paths():
    m = oscillator(x**3 - x + x.diff(t) * a * sp.tanh(5 * x), a=0.01, K=1e-4)
    either = sorted((m, m.with_parameters(a=-0.01)), key=lambda m: m.drift([-0.2])[0])
    assert either[0].stationary().error.max() < 1e-2
    with pytest.raises(fp.SolveError, match="second well"):
        either[1].stationary()


def test_two_masses():
    equations = [
        x.diff(t, 2) + C * x.diff(t) - x + x**3 - 0.05 + (x - y) / 4 - W,
        y.diff(t, 2) + C * y.diff(t) + 2 * y + (y - x) / 4 - V,
    ]
    m = fp.build(fp.Model.from_equations(equations, noise=fp.WhiteNoise(intensity=[5e-5] * 2)))
    with pytest.raises(fp.SolveError, match=r"second well, at x = 0\.9125, y = 0\.1014"):
        m.stationary()


def test_questions_in_time_are_refused_once_paths_cross_the_hump():
    weak = tilted(K=1e-4)
    assert weak.forward(200).mass[0] == pytest.approx(1, abs=1e-6)
    for question in (
        lambda: tilted().forward(200),
        lambda: weak.forward(2000, start=0),  # they cross early, and none is near the hump later
        lambda: tilted(safe=fp.H > -0.14).moments(1, start=-0.1),
        lambda: tilted(safe=fp.H > -0.14).reliability(50, start=-0.1),
        lambda: tilted(safe=fp.H < 0.4).reliability(50),
    ):
        with pytest.raises(fp.SolveError, match="second well"):
            question()


def mean_time_in_a_double_well(friction, intensity, top):
    """`int 2 / b(h) int T(g) exp(psi(g) - psi(h)) dg dh`, with the orbits' integrals by quad."""

    def orbit(h):
        """The area that it encloses, and its length along x, in both wells."""
        outer, inner = np.sqrt(1 + np.sqrt(1 + 4 * h)), np.sqrt(max(1 - np.sqrt(1 + 4 * h), 0))
        speed = quad(lambda q: np.sqrt(max(2 * h + q**2 - q**4 / 2, 0)), inner, outer, epsrel=1e-11)
        return 4 * speed[0], 4 * (outer - inner)

    # Smooth variables on each side of the hump, where the length has a root.
    angles = np.linspace(0, 1, 401)
    sides = [-(np.cos(np.pi * angles / 2) ** 2) / 4, top * angles**2]
    slopes = [np.pi * np.sin(np.pi * angles) / 8, 2 * top * angles]
    psi_before = mass_before = time = 0.0
    for energies, slope in zip(sides, slopes, strict=True):
        area, length = np.transpose([orbit(h) for h in energies])
        with np.errstate(all="ignore"):
            beta = 2 * (C + friction * length / area) / intensity * slope
        if not area[0]:
            beta[0] = 3 * beta[1] - 3 * beta[2] + beta[3]
        psi = psi_before + cumulative_simpson(beta, x=angles, initial=0)
        # The period is the slope of the area, so the inner integral is taken by parts.
        rest = mass_before + cumulative_simpson(area * beta * np.exp(-psi), x=angles, initial=0)
        outer = 1 + rest * np.exp(psi) / np.where(area > 0, area, 1)
        time += cumulative_simpson(2 / intensity * outer * slope, x=angles)[-1]
        psi_before, mass_before = psi[-1], rest[-1]
    return time


@pytest.mark.parametrize("friction", [0, 0.005])
def test_the_mean_time_over_the_hump_of_a_double_well(friction):
    m = oscillator(x**3 - x + a * sp.sign(x.diff(t)), fp.H < 0.4, a=friction, K=0.008)
    found = m.moments()
    assert abs(found.mean - mean_time_in_a_double_well(friction, 0.008, 0.4)) <= found.error[0]
    assert found.error[0] <= 1e-6 * found.mean
