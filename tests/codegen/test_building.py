"""The cache, the compiler and the stored modules, with the faults that they meet."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import sympy as sp
from models import (
    LINEAR_MEAN,
    ROOT,
    D,
    Hc,
    built,
    c,
    example_path,
    linear,
    q,
    run_fpgen,
    run_python,
)

import fpgen as fp
from fpgen.building import _spelled_out, generate
from fpgen.codegen import cache
from fpgen.codegen.export import export, package_name

MODEL_FILE = """
import sympy as sp
import fpgen as fp

q, p, c = sp.symbols("q p c")
model = fp.Model(
    [q], [p], (p**2 + q**2) / 2, damping=[c], excitation=[1],
    noise=fp.WhiteNoise(intensity=[0.2]), safe=fp.H < 5, parameters={c: 0.1},
)
"""
BUILD_LINEAR = "import models, fpgen; print(fpgen.build(models.linear()).moments(1).mean)"


@pytest.fixture
def stored(tmp_path):
    m = built("linear")
    export(m._system.module, m.parameters, tmp_path / "linear")
    return tmp_path / "linear"


def edit_manifest(folder, **changes):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_a_module_solves_and_simulates_without_sympy_cython_or_a_compiler(tmp_path):
    assert run_fpgen("build", example_path("coupled_oscillators"), cwd=tmp_path).returncode == 0
    program = """
import sys
from generated.coupled_oscillators import model
m = model.with_parameters(D3=0, D4=0)
print(m.reliability([10]).reliability[0], m.simulate([10], seed=1).reliability[0])
assert not {"sympy", "Cython", "jinja2"} & set(sys.modules)
"""
    bare = os.environ | {"CC": "/nonexistent", "FPGEN_CACHE_DIR": str(tmp_path / "none")}
    done = run_python("-c", program, cwd=tmp_path, env=bare)
    assert done.returncode == 0, done.stderr
    solved, simulated = map(float, done.stdout.split())
    assert solved == pytest.approx(0.728871, abs=2e-6)  # case A, from an independent solver
    assert simulated == pytest.approx(solved, abs=0.01)
    source = next(tmp_path.glob("generated/*/*.pyx")).read_text()
    assert "b_11 = 2*D1*H1 + D3*H1**2/omega1**2" in source


def test_the_key_follows_the_structure_and_not_the_values():
    entries = {
        fp.build(linear(parameters={c: value, D: 0.1, Hc: 5}))._system.module.folder
        for value in np.linspace(0.01, 1, 100)
    }
    assert len(entries) == 1
    assert _spelled_out(linear(damping=[0.3])) != _spelled_out(linear(damping=[0.1 + 0.2]))


def test_the_key_and_the_source_do_not_depend_on_the_hash_seed():
    program = (
        "import models, fpgen.building as b; m = models.example('van_der_pol_duffing');"
        "print(b._spelled_out(m), b.generate(m).manifest.name)"
    )
    outputs = {
        run_python(
            "-c", program, cwd=ROOT / "tests", env=os.environ | {"PYTHONHASHSEED": seed}
        ).stdout
        for seed in "123"
    }
    assert len(outputs) == 1
    assert "kernels_" in outputs.pop()


def test_an_edited_model_and_the_old_one_each_give_their_own_answer():
    old, new = built("linear"), fp.build(linear(damping=[2 * c]))
    assert old.moments(1).mean == pytest.approx(LINEAR_MEAN)
    assert new.with_parameters(c=0.05).moments(1).mean == pytest.approx(LINEAR_MEAN)
    assert new.moments(1).mean > 10 * LINEAR_MEAN


def test_a_killed_build_then_four_at_once_then_a_truncated_extension(empty_cache):
    def start():
        command = [sys.executable, "-c", BUILD_LINEAR]
        options = {"stdout": subprocess.PIPE, "start_new_session": True}
        return subprocess.Popen(command, cwd=ROOT / "tests", **options)

    with start() as victim:
        while not list(empty_cache.glob("*.partial/*.pyx")) and victim.poll() is None:
            time.sleep(0.02)
        os.killpg(victim.pid, signal.SIGKILL)
    for process in [start() for _ in range(4)]:
        assert float(process.communicate()[0]) == pytest.approx(LINEAR_MEAN)
    assert len(cache.entries()) == 1
    assert empty_cache.stat().st_mode & 0o077 == 0
    extension = next(empty_cache.glob("*/*.so"))
    extension.write_bytes(extension.read_bytes()[:5000])
    assert float(start().communicate()[0]) == pytest.approx(LINEAR_MEAN)


def test_odd_paths_file_names_and_line_ends(tmp_path):
    folder = tmp_path / "Mes modèles 振动 (v2)"
    folder.mkdir()
    for name in ("2-dof.v1.py", "sympy.py", "numpy.py"):
        (folder / name).write_bytes(b"\xef\xbb\xbf" + MODEL_FILE.replace("\n", "\r\n").encode())
    options = {"cwd": folder, "env": os.environ | {"FPGEN_CACHE_DIR": str(folder / "cache")}}
    for name, package in [("2-dof.v1.py", "model_2_dof_v1"), ("sympy.py", "sympy")]:
        done = run_fpgen("build", name, **options)
        assert done.returncode == 0, done.stderr
        assert fp.load(folder / "generated" / package).moments().mean == pytest.approx(LINEAR_MEAN)
    assert package_name("class") == "model_class"


def test_a_failed_build_names_the_remedy_and_leaves_earlier_builds(tmp_path, stored):
    (tmp_path / "linear.py").write_text(MODEL_FILE)
    for compiler, remedy in [("/nonexistent", "set CC"), ("false", "Check that the compiler")]:
        env = os.environ | {"CC": compiler}
        done = run_fpgen("build", "linear.py", "--out", ".", cwd=tmp_path, env=env)
        assert done.returncode == 2
        assert remedy in done.stderr
        assert "Traceback" not in done.stderr
    assert fp.load(stored).moments().mean == pytest.approx(LINEAR_MEAN)


def test_a_compiler_without_march_native_and_unsafe_flags(tmp_path, empty_cache, monkeypatch):
    wrapper = tmp_path / "cc"
    wrapper.write_text('#!/bin/sh\ncase "$*" in *-march=native*) exit 1;; esac\nexec cc "$@"\n')
    wrapper.chmod(0o755)
    monkeypatch.setenv("CC", str(wrapper))
    monkeypatch.setenv("CFLAGS", "-Ofast")
    m = fp.build(linear(damping=[c * sp.sqrt(1 - q**2)]))
    assert "-march=native" not in m._system.manifest.flags
    assert np.float64(5e-324) * 2 > 0
    with pytest.warns(fp.ValidityWarning, match="NaN"):
        assert m.simulate([200], paths=100, seed=1).broken > 50


@pytest.mark.parametrize(
    "variables", [{"CFLAGS": "-DFPGEN_PLAIN"}, {"CC": "clang"}], ids=["plain", "clang"]
)
def test_other_toolchains_follow_the_same_paths(variables, empty_cache, monkeypatch):
    if not shutil.which(variables.get("CC", "cc")):
        pytest.skip("Clang is not installed")
    usual = built("linear").simulate([100], paths=2000, seed=1)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    m = fp.build(linear())
    assert m._system.module.lanes == 1 or "CC" in variables
    other = m.simulate([100], paths=2000, seed=1)
    assert np.isclose(other.passage_times, usual.passage_times, atol=1e-3).mean() > 0.99


def test_a_cache_that_cannot_be_written_says_what_to_do(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("FPGEN_CACHE_DIR", str(tmp_path / "file" / "cache"))
    with pytest.raises(fp.BuildError, match="FPGEN_CACHE_DIR"):
        fp.build(linear())


def test_a_full_disk_leaves_the_earlier_module_and_result(stored, tmp_path):
    """A limit on file size makes writes fail midway, as a full disk does."""
    result = built("linear").reliability([1])
    result.save(tmp_path / "result.json")
    program = f"""
import resource, signal, pathlib, fpgen, models
from fpgen.codegen.export import export
other = models.built("coupled_oscillators")
large = other.simulate([50], paths=5000)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))
for write in (
    lambda: export(other._system.module, other.parameters, pathlib.Path({str(stored)!r})),
    lambda: large.save({str(tmp_path / "result.json")!r}),
    lambda: fpgen.build(models.linear(damping=[0.123])),
):
    try:
        write()
    except fpgen.FpgenError as error:
        print("refused")
"""
    assert run_python("-c", program, cwd=ROOT / "tests").stdout.split() == ["refused"] * 3
    assert fp.load(stored).moments().mean == pytest.approx(LINEAR_MEAN)
    assert fp.read(tmp_path / "result.json").to_dict() == result.to_dict()
    assert not list(tmp_path.rglob("*.part"))


def test_a_users_files_are_never_touched(stored, tmp_path):
    other = built("coupled_oscillators")
    (stored / "notes.txt").write_text("mine")
    export(other._system.module, other.parameters, stored)
    assert fp.load(stored).variables == ("H1", "H2")
    assert (stored / "notes.txt").read_text() == "mine"
    assert len(list(stored.glob("*.so"))) == 1
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "__init__.py").write_text("mine")
    with pytest.raises(fp.BuildError, match="none was touched"):
        export(other._system.module, other.parameters, tmp_path / "own")
    assert [path.read_text() for path in (tmp_path / "own").iterdir()] == ["mine"]


@pytest.mark.parametrize("change", [{"cpu": ["avx9000"]}, {"python": "cpython-27"}])
def test_a_module_for_another_machine_is_rebuilt_or_refused(stored, change, monkeypatch):
    edit_manifest(stored, **change)
    assert fp.load(stored).moments().mean == pytest.approx(LINEAR_MEAN)
    monkeypatch.setenv("CC", "/nonexistent")
    with pytest.raises(fp.BuildError, match=r"CPU lacks|another Python"):
        fp.load(stored)


def test_damaged_and_newer_modules_say_so(stored, tmp_path):
    with pytest.raises(fp.BuildError, match="not a built module"):
        fp.load(tmp_path)
    original = (stored / "manifest.json").read_text()
    for change in ({"fields": {"rest": [0, 1]}}, {"parameters": ["c"]}, {"simulators": None}):
        edit_manifest(stored, **change)
        with pytest.raises(fp.BuildError, match="damaged"):
            fp.load(stored)
        (stored / "manifest.json").write_text(original)
    edit_manifest(stored, format=99)
    with pytest.raises(fp.BuildError, match="newer format"):
        fp.load(stored)
    (stored / "manifest.json").write_text(original[:100])
    with pytest.raises(fp.BuildError, match="damaged"):
        fp.load(stored)


def test_the_cache_has_a_limit_and_clear_removes_only_its_own(empty_cache):
    entries = [empty_cache / f"module-{index:032x}" for index in range(3)]
    for age, entry in enumerate(entries):
        entry.mkdir(parents=True)
        (entry / "data").write_bytes(bytes(1000))
        os.utime(entry, (age, age))
    own = [empty_cache / "module-mine", empty_cache / "thesis"]
    for folder in own:
        folder.mkdir()
    assert cache.trim(2000) == 1
    assert list(cache.entries()) == entries[1:]
    assert json.loads(run_fpgen("cache", "info", "--json").stdout)["modules"] == 2
    assert run_fpgen("cache", "clear").returncode == 0
    assert sorted(empty_cache.iterdir()) == own


def test_names_never_become_code():
    hostile = sp.Symbol('x"""\nimport os # */ \\')
    source = generate(linear(damping=[hostile], parameters={hostile: 0.1, D: 0.1, Hc: 5}))
    code = source.files[source.manifest.name + ".pyx"]
    assert all("import os" not in line.partition("#")[0] for line in code.splitlines())


def test_kernels_check_their_arrays():
    system = built("linear")._system
    field = system.module.fields["coefficients"]
    for values, points in [
        (system.values[:1], np.zeros((1, 3))),
        (system.values, np.zeros((1, 2))),
        (system.values, np.zeros((1, 3), dtype=np.float32)),
        (system.values, np.zeros((4, 6))[:, ::2]),
        (system.values, None),
    ]:
        with pytest.raises((ValueError, TypeError)):
            field(values, [], points)
