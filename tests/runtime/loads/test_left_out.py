"""Attachment modes and the measure of what is left out, against the structure kept whole."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy import linalg
from scipy.optimize import brentq
from structures import cantilever, chain, covariance, first_order, modal_damping

import fpgen as fp
from fpgen.runtime.loads.left_out import left_out
from fpgen.runtime.module.system import Focus, System

pytestmark = pytest.mark.filterwarnings(
    "ignore:Of .* share of the static response", "ignore:The modes that are left out"
)
WHITE = fp.WhiteNoise(intensity=1)
q = dict(enumerate(sp.symbols("q0:401")))
v = dict(enumerate(sp.symbols("v0:401")))


def dense_chain(count):
    return (x.toarray() for x in chain(count))


def bounds(built, *times):
    """By output: the bounds for each time and kind."""
    system = built._system.focused(Focus(times=times or (np.inf,), of_outputs=True))
    names = fp.runtime.module.outputs.outputs_of(system).names
    return dict(zip(names, left_out(system).transpose(2, 0, 1), strict=True))


def variances(built, *times):
    found = built.response(list(times) or None)
    return dict(zip(found.names, found.std.T**2, strict=True))


def assert_measures(bound, full, reduced, most=1.5):
    gap = np.abs(full / reduced - 1)
    assert gap - 1e-7 <= bound <= most * gap + 1e-4


def test_a_stiff_damper_gets_an_attachment_mode():
    mass, stiffness = dense_chain(20)
    mass, stiffness, damper = 4e5 * mass, 8e8 * stiffness, np.diag(4e8 * np.eye(20)[0])
    model = fp.Model.from_matrices(
        mass,
        damper,
        stiffness,
        modal_damping=0.01,
        modes=4,
        base_excitation=1,
        noise=fp.WhiteNoise(intensity=0.01),
        safe=abs(q[20]) < 0.2,
    )
    assert [x.name for x in model.coordinates[3:]] == ["mode4", "attachment1"]
    damping = damper + modal_damping(mass, stiffness, 0.01)
    full = 0.01 * covariance(*first_order(mass, damping, stiffness, mass.sum(axis=1))).diagonal()
    built = fp.build(model)
    found, bound = variances(built), bounds(built)
    assert np.sqrt([full[19], found["q20"]]) == pytest.approx(0.054393, rel=1e-4)
    for row in range(20):
        assert_measures(bound[f"q{row + 1}"][0, 0], full[row], found[f"q{row + 1}"])
    assert not bound["mode1"].any()
    of_barriers = left_out(built._system.focused(Focus(times=(np.inf,))))
    assert pytest.approx(np.tile(bound["q20"], (2, 1)), rel=1e-3) == of_barriers[0].T


def test_a_velocity_loses_more_than_its_displacement():
    mass, stiffness = dense_chain(40)
    ratio = sp.Symbol("ratio")
    model = fp.Model.from_matrices(
        mass,
        K=1e4 * stiffness,
        modal_damping=ratio,
        modes=6,
        excitation={q[40]: 1},
        noise=WHITE,
        outputs={"speed": v[20], "square": (q[20] - q[19]) ** 2},
        parameters={ratio: 0.02},
    )
    squares, shapes = linalg.eigh(1e4 * stiffness)
    built = fp.build(model)
    for value in (0.02, 0.1):
        bound = bounds(built.with_parameters(ratio=value), 0.5, np.inf)
        for index, time in enumerate((0.5, np.inf)):
            both = []
            for count in (40, 6):
                own, kept = squares[:count], shapes[:, :count]
                modal = np.eye(count), np.diag(2 * value * np.sqrt(own)), np.diag(own), kept[-1]
                rows = linalg.block_diag([kept[19], kept[19] - kept[18]], kept[19])
                both.append((rows @ covariance(*first_order(*modal), time) @ rows.T).diagonal())
            for name, full, reduced in zip(("q20", "square", "speed"), *both, strict=True):
                assert_measures(bound[name][index, 0], full, reduced)
            assert bound["q20"][index, 1] == pytest.approx(bound["speed"][index, 0])
            assert bound["speed"][index, 1] == 0  # white noise gives its rate no variance
            if (value, time) == (0.02, np.inf):
                assert np.sqrt(both[0][2]) == pytest.approx(0.0958, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_random_chains_with_dampers(seed):
    random = np.random.default_rng(seed)
    size, modes = int(random.integers(12, 60)), int(random.integers(1, 9))
    links = np.eye(size) - np.eye(size, k=-1)
    unit = 10.0 ** random.integers(-6, 7)
    mass = np.diag(random.uniform(0.5, 2, size)) * unit
    stiffness = links.T * random.uniform(50, 200, size) @ links * unit
    places = links[random.choice(size, 2)]
    damping = places.T * 10 ** random.uniform(0, 2.5, 2) @ places * unit + 0.002 * stiffness
    load = np.eye(size)[random.integers(size)] * unit
    outputs = {"speed": v[size], "drift": q[3] - q[2], "top": q[size]}
    options = {"modal_damping": 0.01, "modes": modes, "noise": WHITE, "outputs": outputs}
    built = fp.build(fp.Model.from_matrices(mass, damping, stiffness, excitation=load, **options))
    damping += modal_damping(mass, stiffness, 0.01)
    whole = covariance(*first_order(mass, damping, stiffness, load))
    full = whole[-1, -1], links[2] @ whole[:size, :size] @ links[2], whole[size - 1, size - 1]
    found, bound = variances(built), bounds(built)
    for name, right in zip(outputs, full, strict=True):
        assert_measures(bound[name][0, 0], right, found[name])


def test_a_beam_with_more_modes_than_the_reference():
    mass, stiffness = (x.toarray() for x in cantilever(80))
    damper, load = np.diag(20 * np.eye(160)[62]), np.eye(160)[158]
    outputs = {"tip": q[159], "speed": v[159], "middle": v[79], "slope": q[2]}
    options = {"modal_damping": 0.02, "modes": 4, "noise": WHITE, "outputs": outputs}
    built = fp.build(fp.Model.from_matrices(mass, damper, stiffness, excitation=load, **options))
    squares, shapes = linalg.eigh(stiffness, mass)
    damping = shapes.T @ damper @ shapes + np.diag(0.04 * np.sqrt(squares))
    whole = covariance(*first_order(np.eye(160), damping, np.diag(squares), load @ shapes))
    rows = linalg.block_diag(shapes, shapes)[[158, 318, 238, 1]]
    found, bound = variances(built), bounds(built)
    for name, right in zip(outputs, (rows @ whole @ rows.T).diagonal(), strict=True):
        # Such a reference squares a gap of over 100 %, which both velocities have.
        most = 1.5 * max(abs(right / found[name] - 1), 1)
        assert_measures(bound[name][0, 0], right, found[name], most)


def test_a_band_of_noise_among_the_modes_that_are_left_out():
    mass, stiffness = dense_chain(30)
    centre = sp.Symbol("centre")
    psd = sp.exp(-(((fp.frequency - centre) / 0.05) ** 2))
    noise = fp.ColoredNoise(psd=psd, convention="one-sided rad/s")
    options = {"modes": 3, "modal_damping": 0.02, "parameters": {centre: 0.1}}
    built = fp.build(
        fp.Model.from_matrices(mass, K=stiffness, excitation={q[30]: 1}, noise=noise, **options)
    )
    squares, shapes = linalg.eigh(stiffness)
    omega = np.linspace(0, 2, 20_001)[:, None]
    parts = shapes[9] * shapes[29] / (squares - omega**2 + 0.04j * omega * np.sqrt(squares))
    for value in (0.1, 0.5):
        density = np.exp(-(((omega.T - value) / 0.05) ** 2)) * omega.T ** np.array([[0], [2]])
        full, reduced = (density @ np.abs(parts[:, :n].sum(axis=1)) ** 2 for n in (30, 3))
        bound = bounds(built.with_parameters(centre=value))["q10"][0]
        for kind in (0, 1):
            assert_measures(bound[kind], full[kind], reduced[kind])


def test_a_fading_load_leaves_the_higher_modes_behind():
    mass, stiffness = dense_chain(12)
    options = {"K": 100 * stiffness, "modal_damping": 0.05, "noise": WHITE}
    options |= {"excitation": {q[12]: fp.t * sp.exp(-fp.t)}, "safe": abs(v[12]) < 3}
    whole, built = (
        fp.build(fp.Model.from_matrices(mass, modes=n, outputs={"speed": v[12]}, **options))
        for n in (None, 2)
    )
    times = (1.0, 4.0, 12.0)
    found = bounds(built, *times)["speed"][:, 0]
    each = zip(found, *(variances(x, *times)["speed"] for x in (whole, built)), strict=True)
    for bound, full, reduced in each:
        assert_measures(bound, full, reduced)
    # A barrier is met while the response is large, not at the horizon.
    assert left_out(built._system.focused(Focus(times=(12.0,))))[0, 0, 0] > 10 * found[-1]


@pytest.mark.parametrize("modes", [1, 7])
def test_a_nonlinear_spring_between_two_points(modes):
    mass, stiffness = dense_chain(12)
    link, spring = np.eye(12)[1] - np.eye(12)[0], 20 * (q[2] - q[1]) ** 3
    model = fp.Model.from_matrices(
        mass,
        K=stiffness,
        modes=modes,
        modal_damping=0.05,
        nonlinear_force={q[2]: spring, q[1]: 20 * (q[1] - q[2]) ** 3},
        base_excitation=1,
        noise=fp.WhiteNoise(intensity=1e-4),
        outputs={"drift": q[2] - q[1]},
    )
    assert len(model.coordinates) == modes + (modes > 1)
    damping = modal_damping(mass, stiffness, 0.05)

    def linearised(shapes):
        """The variance of the drift, by statistical linearisation in these shapes."""

        def variance(own):
            matrices = mass, damping, stiffness + 60 * own * np.outer(link, link)
            system = first_order(*(shapes.T @ x @ shapes for x in matrices), shapes.sum(axis=0))
            row = np.pad(link @ shapes, (0, shapes.shape[1]))
            return 1e-4 * row @ covariance(*system) @ row

        return brentq(lambda x: variance(x) - x, 0, 10)

    shapes = linalg.eigh(stiffness)[1][:, :modes]
    if modes > 1:
        shapes = np.column_stack([shapes, np.linalg.solve(stiffness, link)])
    bound = bounds(fp.build(model))["drift"][0, 0]
    assert_measures(bound, linearised(np.eye(12)), linearised(shapes), most=3)


def test_an_internal_state_a_spring_with_a_parameter_and_a_mean_load():
    mass, stiffness = dense_chain(20)
    z, k = sp.symbols("z k")
    options = {
        "K": stiffness,
        "rayleigh": {1: 0.02, 2: 0.02},
        "nonlinear_force": {q[3]: k * q[3] + z, q[14]: -0.5},
        "internal": {z: 2 * v[3] - z},
        "base_excitation": 1,
        "noise": fp.WhiteNoise(intensity=1e-4),
        "parameters": {k: 5},
        "outputs": {"drift": q[14] - q[13]},
    }
    built = fp.build(fp.Model.from_matrices(mass, modes=2, **options))
    first, second = np.sqrt(linalg.eigvalsh(stiffness)[:2])
    damping = 0.04 * (first * second * mass + stiffness) / (first + second)
    place = np.eye(20)[2]
    stiffness += 5 * np.outer(place, place)
    drift, drive = first_order(mass, damping, stiffness, np.ones(20))
    drift = linalg.block_diag(drift, -1)
    drift[22, 40], drift[40, 22] = -1, 2
    whole = 1e-4 * covariance(drift, np.append(drive, 0))
    means = np.pad(np.linalg.solve(stiffness, 0.5 * np.eye(20)[13]), (0, 21))
    found, bound, unit = built.response(), bounds(built), np.eye(41)
    for name, row in {"q20": unit[19], "z": unit[40], "drift": unit[13] - unit[12]}.items():
        mean, std = (x[found.names.index(name)] for x in (found.mean, found.std))
        gap = abs(row @ whole @ row / std**2 - 1) + 2 * abs(row @ means - mean) / std
        assert gap <= bound[name][0, 0] <= 1.5 * gap


def test_a_condensed_row_under_a_damper_and_a_slow_load():
    stiffness, omega = np.array([[12.0, -6], [-6, 4]]), np.linspace(0, 40, 40_001)
    noise = fp.ColoredNoise(psd=sp.exp(-(fp.frequency**2)), convention="one-sided rad/s")
    with pytest.warns(fp.ValidityWarning):
        model = fp.Model.from_matrices([1, 0], [0, 1], stiffness, excitation=[0, 1], noise=noise)
    dynamic = stiffness + np.einsum("iw,ij->wij", [-(omega**2), 1j * omega], np.eye(2))
    full = np.trapezoid(np.abs(np.linalg.inv(dynamic)[..., 1].T) ** 2 * np.exp(-(omega**2)), omega)
    built = fp.build(model)
    found, bound = variances(built), bounds(built)
    for name, right in zip(("q1", "q2"), full, strict=True):
        assert_measures(bound[name][0, 0], right, found[name])


def test_nothing_is_left_out_of_a_whole_structure_or_a_stored_module(monkeypatch):
    mass, stiffness = dense_chain(3)
    options = {"K": stiffness, "modal_damping": 0.02, "base_excitation": 1, "noise": WHITE}
    whole, built = (
        fp.build(fp.Model.from_matrices(mass, modes=n, limits=50, **options)) for n in (3, 1)
    )
    focus, module = Focus(times=(1.0, np.inf)), built._system.module
    assert np.array_equal(left_out(whole._system.focused(focus)), np.zeros((2, 2, 6)))
    assert left_out(built._system.focused(focus)).all()
    monkeypatch.setattr(module, "manifest", replace(module.manifest, reference=None))
    assert not left_out(System(module, built._system.values, focus=focus)).any()
