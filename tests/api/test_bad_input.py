"""Whatever a user passes either works, or raises one of our errors; so does a damaged file."""

import dataclasses
import json
import os
import pickle
import sys
import warnings
import zipfile
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from models import built, coarse_steps, example_path, linear, outside_assumptions, q, run_python
from scipy import stats
from scipy.io import loadmat

import fpgen as fp
from fpgen.cli.main import main
from fpgen.runtime.results.base import KINDS

pytestmark = outside_assumptions

NEVER_NUMBERS = [
    *("x", 1j, np.nan, np.inf, 10**400, [[1, 2], [3]], [1, np.nan], [None], object(), {2}),
    *(range(10**10), np.broadcast_to(1.0, (10**5, 10**5)), np.ma.array([1, 2], mask=[0, 1])),
]
ODD = [None, True, -1, 0, 1e300, 1e-300, [], {}, [[1, 2]], q, sp.Integer(2), np.array([1, 2])]
# A method, a cheap call of it, and the arguments to spoil.
CALLS = [
    ("with_parameters", {}, "c"),
    ("drift", {}, "h"),
    ("reliability", {"times": 5}, "times start tol scheme cells switching grade"),
    ("moments", {}, "order conditional"),
    ("reliability_map", {"times": 5}, "points"),
    ("quantiles", {}, "probabilities"),
    ("laplace_transform", {}, "s"),
    ("stationary", {}, "points tol"),
    ("wear", {"penalty": 1, "times": 5}, "limit"),
    ("simulate", {"times": 5, "paths": 9}, "times paths dt watch grade executor keep_times"),
    ("sample_paths", {"horizon": 5}, "horizon paths"),
    ("failure_probability", {"horizon": 5, "samples": 50}, "method dt watch"),
    ("sweep", {"points": {"c": [0.1]}, "times": 5}, "points using tol"),
    ("design", {"parameter": "Hc", "between": (4, 6), "mean": 380}, "parameter between"),
    ("check", {"times": 0}, "switching"),
]
QUESTIONS = {
    "reliability": lambda m: m.reliability([20, 5, 10]),
    "moments": lambda m: m.moments(3),
    "simulation": lambda m: m.simulate([5, 10, 200], paths=20, seed=1),
    "reliability map": lambda m: m.reliability_map([2, 5], points=5),
    "moments map": lambda m: m.moments_map(2, points=5),
    "exit probability": lambda m: m.exit_probability(),
    "decay rate": lambda m: m.decay_rate(),
    "quantiles": lambda m: m.quantiles([0.1, 0.5]),
    "laplace transform": lambda m: m.laplace_transform([0, 0.1]),
    "boundaries": lambda m: m.boundaries(),
    "forward density": lambda m: m.forward([5, 10], points=[0.5, 1, 2]),
    "stationary density": lambda m: m.stationary([0.5, 1, 2]),
    "wear": lambda m: m.wear(fp.H, [5, 10], limit=1e9),
    "failure-probability": lambda m: m.failure_probability(60, "monte-carlo", 0.3, seed=1),
    "check": lambda m: m.check([200, 400], paths=2000, seed=1),
    "sweep": lambda m: m.sweep({"D": [0.1, 0.2, -1]}, [5, 10]),
    "derivatives": lambda m: m.derivatives([5, 10], parameters=["c", "D"]),
    "design": lambda m: m.design("Hc", (4, 6), mean=400),
    "sample paths": lambda m: m.sample_paths(1, paths=2, seed=1),
    "response": lambda m: m.response(),
    "fatigue": lambda m: m.fatigue("q", 3, 1e6, measure="range", cov=0.1, seed=1),
    "uncertain": lambda m: m.uncertain({"Hc": stats.uniform(4, 1)}, [50, 99], seed=1, error=0.2),
}


@cache
def answer(kind):
    return QUESTIONS[kind](built("linear"))


@pytest.mark.parametrize(("method", "call", "names"), CALLS, ids=[call[0] for call in CALLS])
def test_each_argument_works_or_is_refused(method, call, names):
    ask = getattr(built("linear"), method)
    warnings.simplefilter("ignore", fp.ToleranceWarning)  # as at tol=1e-300
    for name in names.split():
        for value in NEVER_NUMBERS:
            with pytest.raises(fp.FpgenError) as caught:
                ask(**call | {name: value})
            assert len(str(caught.value)) < 500
        for value in ODD:
            with suppress(fp.FpgenError):
                ask(**call | {name: value})


@pytest.mark.parametrize(
    "write",
    [
        *(
            lambda x, name=name: linear(**{name: x})
            for name in ("momenta", "hamiltonian", "damping", "noise", "safe", "parameters")
        ),
        lambda x: linear(noise=fp.WhiteNoise(intensity=x)),
        lambda x: linear(noise=fp.ColoredNoise(psd=x, convention="one-sided Hz")),
        lambda x: fp.Diffusion([q], [-q], [[1]], domain=x),
        lambda x: fp.Model.from_equations(x, noise=fp.WhiteNoise(intensity=1)),
        lambda x: fp.Model.from_matrices([1], x, [1], noise=fp.WhiteNoise(intensity=1)),
        *(fp.energies, fp.build, fp.derive, fp.average, fp.load, fp.read),
        lambda x: answer("moments").save(x),
        lambda x: answer("moments").plot(x),
        lambda x: answer("moments").plot(Figure().add_subplot(), colour=x),
        lambda x: answer("reliability map").plot(Figure().add_subplot(), time=x),
        lambda x: answer("sweep")[x],
        lambda x: built("linear").report(x),
        lambda x: built("linear").check(5, error=x),
    ],
)
def test_models_files_and_results_refuse_nonsense(write):
    for value in NEVER_NUMBERS:
        with pytest.raises(fp.FpgenError):
            write(value)


def test_odd_containers_give_the_same_answer():
    pandas = pytest.importorskip("pandas")
    m = built("linear")
    expected = m.reliability([50.0, 100.0], 1.0).failure, m.simulate([50, 100], paths=99, seed=1)
    for times in (
        *((50, 100), range(50, 101, 50), np.float32([50, 100]), np.uint8([50, 100])),
        *(np.array([100.0, 0, 50])[::-2], np.array([50, 100], ">f8"), [sp.S(50), sp.Float(100)]),
        pandas.Series([50, 100], index=[7, 3]),
    ):
        assert (m.reliability(times, sp.S(1)).failure == expected[0]).all()
        again = m.simulate(times, paths=np.float32(99), seed=np.int8(1))
        assert again.to_dict() == expected[1].to_dict()


@coarse_steps
@pytest.mark.parametrize(("system", "dt"), [("original", 1.5), ("averaged", 20)])
def test_a_step_that_misses_the_motion_warns(system, dt):
    m = built("linear")
    with pytest.warns(fp.ValidityWarning, match="too long to follow the motion"):
        m.simulate(100, dt=dt, paths=10, system=system, seed=1)
    fine = m.simulate(100, dt=dt / 10, paths=10, system=system, seed=1)
    assert "too long" not in str(fine.notes)


def test_a_time_whose_inverse_square_overflows():
    assert built("linear").reliability(1e-300).failure[0] == 0
    assert built("linear").reliability([1e-300, 100]).failure == pytest.approx([0, 0.2059113])


def test_barriers_that_are_never_looked_at_are_refused():
    with pytest.raises(fp.SolveError, match="never looked at"):
        built("linear").simulate(100, watch=200)


def test_every_kind_of_result_is_tried():
    assert {answer(kind).kind for kind in QUESTIONS} == set(QUESTIONS) == set(KINDS)


def values_of(result):
    values = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    return {k: values_of(x) if dataclasses.is_dataclass(x) else x for k, x in values.items()}


@pytest.mark.parametrize("kind", QUESTIONS)
def test_a_result_saves_reads_back_prints_and_plots(kind, tmp_path):
    result = answer(kind)
    for suffix in ("json", "npz", "csv", "mat"):
        result.save(tmp_path / f"r.{suffix}")
    assert loadmat(tmp_path / "r.mat")["method"][0] == result.method
    assert len((tmp_path / "r.csv").read_text().splitlines()) > 1
    for suffix in ("json", "npz"):
        again = fp.read(tmp_path / f"r.{suffix}")
        np.testing.assert_equal(values_of(again), values_of(result))
        assert (repr(again), again._repr_html_()) == (repr(result), result._repr_html_())
    assert again.plot(Figure().add_subplot()).has_data()


@pytest.mark.parametrize("kind", QUESTIONS)
def test_valid_json_with_a_wrong_field_or_shape_is_damaged(kind, tmp_path):
    result, path = answer(kind), tmp_path / "r.json"
    whole = result.to_dict()
    for name in whole.keys() - {"fpgen", "notes", "settings"}:
        spoilt = [{key: x for key, x in whole.items() if key != name}, whole | {name: [{}]}]
        optional = {x.name for x in dataclasses.fields(result) if x.default is None}
        spoilt = spoilt[name in optional :]
        if isinstance(getattr(result, name, None), np.ndarray) and (rows := whole[name]):
            spoilt += [whole | {name: x} for x in ([[rows]], [None] * len(rows), 1.0, "1")]
            if name != "history" and (kind, name) != ("moments map", "points"):
                spoilt.append(whole | {name: [*rows, rows[0]]})
        for content in spoilt:
            path.write_text(json.dumps(content))
            with pytest.raises(fp.FpgenError, match="damaged"):
                fp.read(path)


def test_flipped_bits_in_an_archive_are_noticed(tmp_path):
    path, result = tmp_path / "r.npz", answer("moments")
    result.save(path)
    whole = path.read_bytes()
    for place in range(0, len(whole), 3):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        with suppress(fp.FpgenError):
            assert fp.read(path).to_dict() == result.to_dict()


class Trap:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def test_only_a_model_file_is_executed(tmp_path, monkeypatch, fpgen_command):
    monkeypatch.chdir(tmp_path)
    code = "__import__('os').mkdir('ran')"
    (tmp_path / "t.csv").write_text(f"c,D\n1,1\n{code},1\n")
    (tmp_path / "a.npz").write_bytes(pickle.dumps(Trap()))
    np.savez(tmp_path / "b.npz", metadata=np.array([Trap()]))
    for attempt in (
        lambda: fp.read("a.npz"),
        lambda: fp.read("b.npz"),
        lambda: linear(hamiltonian=code),
        lambda: linear(damping=[code]),
        lambda: fp.envelopes.gamma(peak=code),
        lambda: fp.ColoredNoise(psd="t.csv", convention="one-sided Hz"),
        lambda: built("linear").sweep("t.csv"),
        lambda: built("linear").wear(code, 5),
    ):
        with pytest.raises(fp.FpgenError):
            attempt()
    assert fpgen_command(f"solve MODEL --set c={code}")[0] == 2
    assert not (tmp_path / "ran").exists()


@pytest.fixture
def fpgen_command(capsys, tmp_path, monkeypatch):
    """Runs a command line, in which MODEL is a chatty file that defines `linear()`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.py").write_text("from models import linear\nprint('hi')\nmodel = linear()\n")

    def run(line):
        status = 0
        try:
            main(line.replace("MODEL", "m.py").split())
        except SystemExit as end:
            status = end.code
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    "line",
    [
        "solve MODEL",
        "simulate MODEL --paths 50",
        "rare MODEL --horizon 50 --cov 0.3",
        "check MODEL --times 300 --paths 2000",
        "sweep MODEL --vary D=0.1,0.2",
        "design MODEL Hc --mean 300 --between 3,6",
        "report MODEL --times 300 --paths 2000",
    ],
)
def test_each_command_takes_the_common_options(fpgen_command, line, tmp_path):
    out = "r.html" if line.startswith("report") else "r.json"
    common = f"--set c=0.09 --start q=0.1 --averaging auto --seed 1 --out {out} --plot r.svg"
    status, printed, _ = fpgen_command(f"{line} {common} --json")
    assert (status, json.loads(printed)["parameters"]["c"]) == (0, 0.09)
    assert (tmp_path / "r.svg").stat().st_size and (tmp_path / out).stat().st_size


@pytest.mark.parametrize("line", ["derive MODEL", "build MODEL", "cache info", "cache clear"])
def test_json_is_alone_on_standard_output(fpgen_command, line, request):
    if line.startswith("cache"):
        request.getfixturevalue("empty_cache")
    status, printed, _ = fpgen_command(f"{line} --json")
    assert status == 0 and json.loads(printed)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve MODEL --times -1e308:1e308:3", "too wide"),
        ("solve MODEL --out folder.json", "is a folder"),
        ("solve MODEL --plot " + "x" * 300 + "/r.png", "does not exist"),
        ("solve " + "x" * 300, "too long"),
        ("derive MODEL --out MODEL", "text file"),
        ("simulate MODEL --times 5 --set Hc=1e-300", "Check the units"),
        ("solve exits.py", "__main__"),
        ("simulate MODEL --times 5 --watch 1e300", "never looked at"),
        ("check MODEL --error 1e-300", "the least is"),
        ("sweep MODEL --vary c=1,2 --tol -1", "tol must be"),
        ("design MODEL hc --mean 300", "Did you mean 'Hc'"),
    ],
    ids=lambda x: x[:30],
)
def test_mistakes_on_the_command_line(fpgen_command, line, words, tmp_path):
    (tmp_path / "folder.json").mkdir()
    (tmp_path / "exits.py").write_text("raise SystemExit(0)")
    status, printed, message = fpgen_command(line)
    assert (status, printed) == (2, "") and words in message


def test_a_wide_table_keeps_its_numbers_whole(fpgen_command):
    line = "sweep MODEL --vary c=0.1234567 --vary D=0.2345678 --vary Hc=3.456789 --times 12.34567"
    assert len(fpgen_command(line)[1].splitlines()[-1].split()) == 7


PAST_THE_LIMITS = """
import resource, runpy, sys
import numpy as np, scipy.sparse, sympy as sp
import fpgen as fp

m, linear = (fp.build(runpy.run_path(path)["model"]) for path in sys.argv[1:])
m.reliability(5), m.simulate(5, paths=10)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
spent = int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2]))
resource.setrlimit(resource.RLIMIT_CPU, (spent + 30,) * 2)

q, p = deep, _ = sp.symbols("q p")
for _ in range(70):
    deep = sp.sin(deep, evaluate=False)
noise = fp.WhiteNoise(intensity=1)
huge = scipy.sparse.eye(10**5)
for attempt in [
    lambda: fp.Model(sp.symbols("q:201"), sp.symbols("p:201"), 0, excitation=1, noise=noise),
    lambda: fp.build(fp.Model([q], [p], p**2 + q**2, damping=[deep], excitation=1, noise=noise)),
    lambda: fp.Model.from_matrices(huge, None, huge, noise=noise),
    lambda: fp.Model.from_matrices("huge.json", None, [1], noise=noise),
    lambda: fp.ColoredNoise(psd="huge.json", convention="one-sided Hz"),
    lambda: fp.energies(10**9),
    lambda: fp.read("huge.json"),
    lambda: fp.read("packed.npz"),
    lambda: m.sweep("huge.json"),
    lambda: m.sweep({"D1": range(10**4), "D2": range(10**4)}),
    lambda: m.reliability(range(10**10)),
    lambda: m.reliability(5, cells=10**5),
    lambda: m.reliability_map(5, 10**5),
    lambda: m.reliability_map(np.arange(10**5), 100),
    lambda: m.forward(np.arange(10**5)),
    lambda: m.forward(np.arange(2000), points=np.full((10**5, 2), 0.01)),
    lambda: m.moments(10**9),
    lambda: m.simulate(5, paths=10**12, keep_times=True),
    lambda: m.simulate(5, dt=1e-20),
    lambda: m.sample_paths(10**9),
    lambda: m.failure_probability(10**9),
    lambda: linear.failure_probability(10**9, "au-beck", watch=0.02),
]:
    try:
        attempt()
        print("accepted: line", attempt.__code__.co_firstlineno)
    except fp.FpgenError as error:
        print("refused:", error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_the_limits_refuse_under_a_cap_on_memory_and_time(tmp_path):
    with (tmp_path / "huge.json").open("wb") as stream:
        stream.truncate(2**31)  # a hole, which takes no room on the disk
    with zipfile.ZipFile(tmp_path / "packed.npz", "w") as archive:
        archive.writestr("values.npy", b"")
        archive.filelist[0].file_size = 2**31 - 2
    files = map(example_path, ("coupled_oscillators", "linear_oscillator"))
    done = run_python("-c", PAST_THE_LIMITS, *files, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "accepted" not in done.stdout and "memory" not in done.stdout
    assert done.stdout.count("refused:") == PAST_THE_LIMITS.count("lambda:")
