"""The normal generator, seen through one Euler step of a free particle."""

import numpy as np
import pytest
import sympy as sp
from models import coarse_steps
from scipy import stats

import fpgen as fp
from fpgen.runtime.module.manifest import Scheme
from fpgen.runtime.simulation.job import Job

CHUNK = 2**19


@pytest.fixture(scope="module")
def draw():
    """Four noises, so two Box-Muller pairs, each on a momentum of its own."""
    q, p = sp.symbols("q1:5"), sp.symbols("p1:5")
    noise = fp.WhiteNoise(intensity=[1] * 4)
    hamiltonian = sum(x**2 + 1e-30 * y**2 for x, y in zip(p, q, strict=True)) / 2
    m = fp.build(fp.Model(q, p, hamiltonian, excitation=sp.eye(4), noise=noise))

    def normals(first, count, seed=1, steps=1):
        job = Job.of(m._system, Scheme.EULER, 1.0, steps, seed, 1)
        trace = job.run(np.zeros((1, 10)), first, count, trace_rows=steps).trace
        return np.diff(trace[..., 4:8], axis=1, prepend=0)

    return normals


def test_moments_and_shape(draw):
    z = draw(0, CHUNK, steps=2).ravel()
    for order, moment in enumerate([0, 1, 0, 3, 0, 15], start=1):
        powers = z**order
        assert abs(powers.mean() - moment) < 4 * powers.std() / np.sqrt(z.size)
    counts = np.histogram(z, stats.norm.ppf(np.linspace(0, 1, 1001)))[0]
    assert stats.chisquare(counts).pvalue > 1e-3


def test_lanes_paths_steps_noises_and_seeds_are_independent(draw):
    z = draw(0, CHUNK // 4, steps=3)
    first = z[:, 0, 0]
    others = [*z.reshape(len(z), -1).T[1:], draw(0, len(z), seed=2)[:, 0, 0]]
    others += [np.roll(first, shift) for shift in range(1, 17)]
    for other in others:
        for power in (1, 2):
            assert abs(np.corrcoef(first**power, other**power)[0, 1]) < 4.5 / np.sqrt(len(z))


@pytest.mark.filterwarnings("ignore:dt=1 is too long")
@coarse_steps
def test_tails_to_six_sigma():
    """A margin of z standard deviations, on a momentum that forgets its past at every step."""
    q, p, level = sp.symbols("q p level")
    model = fp.Model(
        [q],
        [p],
        (p**2 + 1e-30 * q**2) / 2,
        damping=[1],
        excitation=[1],
        noise=fp.WhiteNoise(intensity=[1]),
        safe=abs(p) < level,
        parameters={level: 3},
    )
    for sigmas, paths, steps in [
        (3, 10**5, 100),
        (4, 10**5, 10**3),
        (5, 10**4, 10**4),
        (6, 1000, 10**7),
    ]:
        m = fp.build(model).with_parameters(level=sigmas)
        run = m.simulate([steps], dt=1, paths=paths, scheme="euler-maruyama", seed=sigmas)
        chance = -np.expm1(steps * np.log1p(-2 * stats.norm.sf(sigmas)))
        assert stats.binomtest(round(run.failure[0] * paths), paths, chance).pvalue > 1e-3
