"""The examples of the wheel, and the slips of a first model."""

import json
import runpy

import pytest
from models import ROOT

import fpgen as fp
from fpgen.cli.main import main

SPRING = """
import math
import numpy as np
import sympy as sp
import fpgen as fp

t, b, c = sp.symbols("t b c")
x, W = sp.Function("x")(t), sp.Function("W")(t)
model = fp.Model.from_equations(
    [x.diff(t, 2) + {damping} * x.diff(t) + {force} - W],
    noise=fp.WhiteNoise(intensity=[0.1]),
    safe={safe},
    parameters={{b: 2, c: 0.1}},
)
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, **changes):
        parts = {"damping": "c", "force": "x", "safe": "abs(x) < b"} | changes
        (tmp_path / "spring.py").write_text(SPRING.format(**parts))
        try:
            main(list(arguments))
            return 0, *capsys.readouterr()
        except SystemExit as stop:
            return stop.code, *capsys.readouterr()

    return invoke


def test_every_example_is_listed_and_runs_where_it_is_written(run, tmp_path):
    titles = json.loads(run("example", "--json")[1])
    assert titles.keys() == {x.stem for x in ROOT.glob("examples/[a-z]*.py")}
    assert all(title.endswith(".") for title in titles.values())
    for name in titles:
        assert run("example", name)[0] == 0
        assert isinstance(runpy.run_path(f"{name}.py")["model"], fp.Model)
    assert (tmp_path / "buoy.txt").exists()


def test_an_edited_example_is_not_overwritten(run, tmp_path):
    assert run("example", "duffing")[0] == run("example", "duffing.py")[0] == 0
    (tmp_path / "duffing.py").write_text("mine")
    status, _, message = run("example", "duffing")
    assert (status, (tmp_path / "duffing.py").read_text()) == (2, "mine")
    assert "here already" in message
    assert "'duffing'" in run("example", "dufing")[2]


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"force": "np.sin(x)"}, "sp.sin"),
        ({"force": "np.arctan(x)"}, "sp.atan"),
        ({"force": "math.sin(x)"}, "sp.sin"),
        ({"force": "x^3"}, "x**3"),
        ({"safe": "x < b & x > -b"}, "(a < x) & (x < b)"),
        ({"safe": "-b < x < b"}, "(a < x) & (x < b)"),
    ],
)
def test_a_slip_of_python_is_explained(run, changes, advice):
    status, _, message = run("solve", "spring.py", **changes)
    assert status == 2
    assert advice in message
    assert "spring.py, line 1" in message


def test_what_ran_before_draws_a_warning(run):
    status, text, message = run("solve", "spring.py", "--times", "0:0.5:20", "--json", damping=0.1)
    assert (status, len(json.loads(text)["times"])) == (0, 20)
    assert "write 0:20:41" in message
    assert "holds c," in message
    assert run("solve", "spring.py", "--times", "0:40:81", "--threads", "1")[::2] == (0, "")


def test_design_takes_threads(run):
    target = ("--failure", "0.01", "--horizon", "50", "--no-verify")
    assert run("design", "spring.py", "b", *target, "--threads", "1")[0] == 0


def test_uncertain_takes_a_law(run):
    law = ("--law", "c=uniform(0.08,0.04)", "--times", "50", "--seed", "1", "--no-verify")
    failure = json.loads(run("uncertain", "spring.py", *law, "--json")[1])["failure"][0]
    ends = [
        json.loads(run("solve", "spring.py", "--times", "50", "--set", f"c={c}", "--json")[1])
        for c in (0.11, 0.09)
    ]
    assert ends[0]["failure"][0] < failure < ends[1]["failure"][0]
