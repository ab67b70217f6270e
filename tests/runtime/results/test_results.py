"""Results as records, files and plots."""

import csv
import dataclasses
import json
import os

import numpy as np
import pytest
from models import built, run_python
from scipy.io import loadmat

import fpgen as fp
from fpgen.runtime.results.printing import with_error

QUESTIONS = {
    "reliability": lambda m: m.reliability([20, 5, 10]),
    "moments": lambda m: m.moments(3),
    "simulation": lambda m: m.simulate([5, 10], paths=100, seed=2**70),
    "reliability map": lambda m: m.reliability_map([2, 5], points=5),
    "moments map": lambda m: m.moments_map(2, points=5),
}


@pytest.fixture(params=QUESTIONS)
def result(request):
    return QUESTIONS[request.param](built("coupled_oscillators"))


@pytest.mark.parametrize("suffix", [".json", ".npz"])
def test_a_saved_result_reads_back_whole(result, suffix, tmp_path):
    result.save(tmp_path / f"r{suffix}")
    again = fp.read(tmp_path / f"r{suffix}")
    assert type(again) is type(result)
    for field in dataclasses.fields(result):
        np.testing.assert_equal(getattr(again, field.name), getattr(result, field.name))
    json.dumps(again.to_dict(), allow_nan=False)


def test_csv_mat_plot_and_display(result, tmp_path):
    result.save(tmp_path / "r.csv")
    with (tmp_path / "r.csv").open(newline="") as stream:
        errors = [float(row["error"]) for row in csv.DictReader(stream)]
    assert errors == result.error.ravel().tolist()
    result.save(tmp_path / "r.mat")
    assert loadmat(tmp_path / "r.mat")["error"].ravel().tolist() == errors
    assert result.plot().get_xlabel()
    assert "<table>" in result._repr_html_()
    assert result.method in repr(result)


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (0.20591133, 0.0031234567, "0.2059 ± 0.0031"),
        (0.5, 0.01, "0.500 ± 0.010"),
        (1.23456789e-7, 3e-9, "1.235e-07 ± 3.0e-09"),
        (15432.1, 1234.0, "15400 ± 1200"),
        (379.9862178, 1e-11, "379.9862 ± 1.0e-11"),
        (6e-24, 1e-19, "0 ± 1.0e-19"),
        (np.inf, np.nan, "inf ± nan"),
    ],
)
def test_a_value_has_the_digits_of_its_error(value, error, shown):
    assert with_error(value, error) == shown


def test_tables_are_rounded_and_notes_break_between_words(monkeypatch):
    note = "A rare-event method takes over where too few of the paths have failed. " * 3
    result = built("linear").simulate(100, paths=3001, seed=1)
    monkeypatch.setenv("COLUMNS", "60")
    assert note in repr(dataclasses.replace(result, notes=[note]))  # into a pipe
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    table, _, wrapped = repr(dataclasses.replace(result, notes=[note])).partition("Note:")
    assert table.split()[-3::2] == [f"{result.failure[0]:.4f}", f"{result.error[0]:.4f}"]
    assert wrapped.split() == note.split()
    assert max(map(len, wrapped.splitlines())) <= 60


def test_a_missed_tolerance_says_of_what():
    with pytest.warns(fp.ToleranceWarning, match="not met: the relative error of the passage"):
        built("linear").moments(tol=1e-12, scheme="five-point", cells=400)


def test_results_are_frozen(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.method = "other"
    with pytest.raises(ValueError, match="read-only"):
        result.error[0] = 0


def test_a_result_opens_with_no_cache_and_no_compiler(tmp_path):
    built("linear").reliability([100]).save(tmp_path / "r.json")
    bare = os.environ | {"CC": "/nonexistent", "FPGEN_CACHE_DIR": str(tmp_path / "none")}
    program = "import fpgen; print(fpgen.read('r.json').failure[0])"
    done = run_python("-c", program, cwd=tmp_path, env=bare)
    assert float(done.stdout) == pytest.approx(0.2059113271, abs=1e-6)  # an independent solver's


@pytest.mark.parametrize("suffix", [".json", ".npz"])
def test_damaged_files_say_so(suffix, tmp_path):
    path = tmp_path / f"r{suffix}"
    built("linear").reliability([100]).save(path)
    whole = path.read_bytes()
    for content in (b"", b"[]", b"\x80\x04K\x01.", *(whole[:n] for n in range(1, len(whole), 37))):
        path.write_bytes(content)
        with pytest.raises(fp.FpgenError, match="damaged"):
            fp.read(path)


def test_a_newer_format_and_a_pickled_array_are_refused(tmp_path):
    saved = built("linear").reliability([100]).to_dict()
    (tmp_path / "r.json").write_text(json.dumps(saved | {"format": 99}))
    with pytest.raises(fp.FpgenError, match="newer format"):
        fp.read(tmp_path / "r.json")
    np.savez(tmp_path / "r.npz", metadata=np.array([{}], dtype=object))
    with pytest.raises(fp.FpgenError, match="damaged"):
        fp.read(tmp_path / "r.npz")
