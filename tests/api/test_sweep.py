"""Sweeps: their table, their failures, their workers and their resume file."""

import csv
import json
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from models import LINEAR_MEAN, built, c, example_path
from scipy import stats

import fpgen as fp
from fpgen.cli.main import main
from fpgen.runtime.support import progress
from fpgen.studies.questions import Query

GRID = {"c": [0.05, 0.1, 0.15], "D": [0.1, 0.12]}


@pytest.fixture
def m():
    return built("linear")


@pytest.fixture
def solved(monkeypatch):
    """The parameters of each point that gets solved."""
    seen, answer = [], Query.answer

    def counting(self, model, threads=None):
        seen.append(model.parameters)
        return answer(self, model, threads)

    monkeypatch.setattr(Query, "answer", counting)
    return seen


def test_a_grid_is_a_tidy_table_of_the_single_answers(m, empty_cache):
    table = m.sweep(GRID, [50, 100])
    assert table.columns == ("c", "D", "time", "failure", "reliability", "error")
    assert table.parameters == {"Hc": 5}
    for damping, intensity, time, failure, *_ in table.values:
        alone = m.with_parameters(c=damping, D=intensity).reliability(time)
        assert failure == pytest.approx(alone.failure[0], abs=2e-6)
    assert len(table.to_dataframe()) == 12
    assert not empty_cache.exists()  # nothing was compiled


def test_without_times_it_gives_the_mean(m):
    assert m.sweep({c: 0.1})["mean"] == pytest.approx([LINEAR_MEAN], rel=1e-6)


@pytest.mark.parametrize(
    "content",
    [
        b"c,D\n0.05,0.1\n0.15,0.12\n",
        b'\xef\xbb\xbf# cases\r\n"c"; D\r\n0,05;0,1\r\n\r\n1,5e-1;0,12\r\n;\r\n',
        "c\tD\n0.05\t0.1\n0.15\t0.12".encode("utf-16"),
    ],
)
def test_tables_of_every_form_agree(m, tmp_path, content):
    import pandas as pd

    rows = [{"c": 0.05, "D": 0.1}, {"D": 0.12, "c": 0.15}]
    (tmp_path / "cases.csv").write_bytes(content)
    expected = m.sweep(GRID).values[[0, -1]]
    for table in (rows, pd.DataFrame(rows), tmp_path / "cases.csv"):
        assert np.array_equal(m.sweep(table).values, expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("c\n0.1\n2*0.1\n", "line 3.*2\\*0.1"),
        ("c,D\n0.1\n", "line 2"),
        ("c\nnan\n", "line 2"),
        ("c,c\n1,2\n", "twice"),
        ("hc\n1\n", "Did you mean 'Hc'"),
        ("", "nothing to sweep"),
    ],
)
def test_bad_tables_are_refused(m, tmp_path, content, message):
    (tmp_path / "cases.csv").write_text(content)
    with pytest.raises(fp.FpgenError, match=message):
        m.sweep(tmp_path / "cases.csv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": {"c": []}}, "nothing to sweep"),
        ({"points": {"c": ["a"]}}, "real numbers"),
        ({"points": [0.1, 0.2]}, "dict of lists"),
        ({"times": -1}, "negative"),
        ({"using": "simulate"}, "needs times"),
        ({"using": "simulation"}, "Did you mean 'simulate'"),
        ({"times": 1, "paths": 10}, "no option 'paths'"),
        ({"resume": True}, "path of a file"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(m, solved, arguments, message):
    with pytest.raises(fp.SolveError, match=message):
        m.sweep(**{"points": GRID} | arguments)
    assert not solved


def test_a_point_that_fails_is_recorded_and_the_rest_go_on(m, tmp_path):
    with pytest.warns(fp.ValidityWarning, match="D = -1.*No answer") as caught:
        table = m.sweep({"D": [-1, 0.1, -2]})
    assert len(caught) == 1
    assert ["negative" in reason for reason in table.reasons] == [True, False, True]
    assert table["mean"] == pytest.approx([np.nan, LINEAR_MEAN, np.nan], nan_ok=True)
    for name in ("table.json", "table.npz"):
        table.save(tmp_path / name)
        assert fp.read(tmp_path / name).to_dict() == table.to_dict()


def test_a_seeded_sweep_is_the_same_however_it_runs(m):
    def run(**workers):
        return m.sweep(GRID, 30, using="simulate", paths=500, seed=3, **workers).values

    expected = run(threads=1)
    assert expected[0, 3] == m.with_parameters(c=0.05).simulate(30, paths=500, seed=3).failure[0]
    assert np.array_equal(run(threads=3), expected)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert np.array_equal(run(executor=pool), expected)
        assert np.array_equal(m.sweep(GRID, executor=pool).values, m.sweep(GRID).values)


def test_an_interrupted_sweep_resumes_with_its_own_seed(m, tmp_path, solved):
    def interrupt(task, done, _total):
        if task == "Sweeping" and done == 4:
            raise KeyboardInterrupt

    file, options = tmp_path / "run.resume", {"using": "simulate", "paths": 300}
    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        m.sweep(GRID, 30, resume=file, **options)
    file.write_bytes(file.read_bytes()[:-9])  # as if the machine died within the fourth line
    solved.clear()
    resumed = m.sweep(GRID, 30, resume=file, **options)
    assert len(solved) == 3
    solved.clear()
    assert np.array_equal(m.sweep(GRID, 30, resume=file, **options).values, resumed.values)
    assert not solved
    whole = m.sweep(GRID, 30, seed=resumed.settings["seed"], **options)
    assert np.array_equal(whole.values, resumed.values)


def test_a_resume_file_is_never_mixed_up(m, tmp_path):
    file = tmp_path / "run.resume"
    first = m.sweep({"c": [0.1]}, 50, resume=file)
    kept = file.read_bytes()
    for change in ({"times": 60}, {"start": 1.0}, {"tol": 1e-4}, {"using": "simulate"}):
        with pytest.raises(fp.SolveError, match="another question"):
            m.sweep({"c": [0.1]}, **{"times": 50} | change, resume=file)
    with pytest.raises(fp.SolveError, match="another model"):
        built("coupled_oscillators").sweep({"Hc": [0.3]}, 50, resume=file)
    assert file.read_bytes() == kept
    lower = m.with_parameters(Hc=4).sweep({"c": [0.1]}, 50, resume=file)
    assert lower["failure"] > 1.5 * first["failure"]

    file.write_text("my notes")
    with pytest.raises(fp.SolveError, match="left alone"):
        m.sweep({"c": [0.1]}, 50, resume=file)
    assert file.read_text() == "my notes"


def test_starts_that_differ_are_different_questions(m):
    def asked(start):
        return Query.read(m, None, 1, start, {}).settings

    assert asked(stats.expon(scale=1)) == asked(stats.expon(scale=1))
    assert asked(stats.expon(scale=1)) != asked(stats.expon(scale=2))
    assert asked(stats.expon()) != asked(stats.norm())


def test_command(tmp_path, capsys):
    model, out = str(example_path("coupled_oscillators")), tmp_path / "table.csv"
    axes = ["--vary", "D1=0.0015:0.015:2:log", "--vary", "D2=0.005,-1"]
    main(["sweep", model, *axes, "--times", "10", "--out", str(out), "--json"])
    assert json.loads(capsys.readouterr().out)["kind"] == "sweep"
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert float(rows[2]["reliability"]) == pytest.approx(0.630965, abs=2e-6)  # Zhu's case C
    assert "negative" in rows[3]["reason"]
    assert list(tmp_path.iterdir()) == [out]
    for mistake in ([], ["--vary", "D1"], ["--vary", "D1=0:1:3:log"], ["--vary", "D1=-1"]):
        with pytest.raises(SystemExit, match="2"):
            main(["sweep", model, *mistake])


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_keeps_the_finished_points_of_the_command(tmp_path):
    out, journal = tmp_path / "table.csv", tmp_path / "table.csv.resume"
    model = example_path("coupled_oscillators")
    # Every path fails at once at the first barrier, and none ever does at the others.
    arguments = ["--vary", "Hc=0.001,1e3,2e3,3e3", "--times", "1e7", "--using", "simulate"]
    command = [sys.executable, "-m", "fpgen", "sweep", model, *arguments, "--dt", "0.01"]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    with subprocess.Popen([*command, "--threads", "1", "--out", out], preexec_fn=heed) as process:
        try:
            while not (journal.exists() and b'"warned"' in journal.read_bytes()):
                with pytest.raises(subprocess.TimeoutExpired):
                    process.wait(0.05)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    main(
        [
            "sweep",
            str(model),
            "--vary",
            "Hc=0.001",
            *arguments[2:],
            "--dt",
            "0.01",
            "--out",
            str(out),
        ]
    )
    assert list(tmp_path.iterdir()) == [out]
