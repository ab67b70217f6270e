"""The command line, as a user meets it."""

import contextlib
import json
import os
import pty
import random
import subprocess
import sys

import click
import pytest
from models import example_path, run_fpgen

import fpgen as fp
from fpgen.cli import options
from fpgen.cli.main import main

MODEL = str(example_path("coupled_oscillators"))


@pytest.fixture
def run(capsys):
    def invoke(*arguments):
        try:
            main([str(argument) for argument in arguments])
            status = 0
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return invoke


def test_derive_shows_each_step(run):
    _, text, _ = run("derive", MODEL)
    assert all(step in text for step in ("Wong-Zakai", "Ito's rule", "Averaged equations"))
    assert r"\frac{D_{3} H_{1}}{\omega_{1}^{2}}" in run("derive", MODEL, "--latex")[1]


def test_solve_gives_json_a_file_and_a_plot(run, tmp_path):
    status, text, _ = run(
        *("solve", MODEL, "--times", "5,10", "--start", "0.09,0.03", "--set", "D3=0"),
        *("--set", "D4=0", "--json", "--out", tmp_path / "r.npz", "--plot", tmp_path / "r.png"),
    )
    assert status == 0
    # Case B, from an independent solver.
    assert json.loads(text)["reliability"] == pytest.approx([0.666608, 0.432821], abs=2e-6)
    assert fp.read(tmp_path / "r.npz").to_dict() == json.loads(text)
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_solve_picks_a_range_and_gives_moments(run):
    reliability = json.loads(run("solve", MODEL, "--json")[1])["reliability"]
    assert reliability[0] == 1
    assert 1e-4 < reliability[-1] < 0.1
    assert "15.30468" in run("solve", MODEL, "--moments", "2")[1]


def test_a_built_module_is_a_model(run, tmp_path):
    run("build", MODEL, "--out", tmp_path, "--set", "Hc=0.2")
    folder = tmp_path / "coupled_oscillators"
    arguments = ("simulate", folder, "--times", "0:10:3", "--paths", "1e3", "--seed", 1, "--json")
    result = json.loads(run(*arguments)[1])
    assert (result["times"], result["parameters"]["Hc"], result["seed"]) == ([0, 5, 10], 0.2, 1)
    assert run("derive", folder)[1] == run("derive", MODEL)[1].partition("\nExact formulas")[0]
    assert run("solve", folder, "--averaging", "nonintegrable")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "missing.py"], "no model file"),
        (["solve", MODEL, "--set", "omega=1"], "Did you mean 'omega"),
        (["solve", MODEL, "--set", "D1=-1"], "D1"),
        (["solve", MODEL, "--set", "D1=__import__('os')"], "not a finite number"),
        (["solve", MODEL, "--times", "5;10"], "not a finite number"),
        (["solve", MODEL, "--start", "1"], "H1, H2"),
        (["solve", MODEL, "--out", "r.xlsx"], ".json"),
        (["solve", MODEL, "--plot", "nowhere/r.png"], "folder"),
        (["simulate", MODEL, "--paths", "0"], "paths"),
        (["resolve", MODEL], "No such command"),
    ],
)
def test_mistakes_end_with_status_2(run, arguments, words):
    status, text, message = run(*arguments)
    assert (status, text) == (2, "")
    assert words in message


@pytest.mark.parametrize(
    ("source", "words"),
    [("x = 1", "must define `model`"), ("\n1 / 0", "line 2: ZeroDivisionError"), ("def", "Syntax")],
)
def test_a_faulty_model_file(run, tmp_path, source, words):
    (tmp_path / "model.py").write_text(source)
    status, _, message = run("solve", tmp_path / "model.py")
    assert status == 2
    assert words in message


def test_an_edited_helper_is_read_again(run, tmp_path):
    (tmp_path / "model.py").write_text(
        f"import runpy, neighbour\nmodel = runpy.run_path({MODEL!r})[neighbour.NAME]"
    )
    (tmp_path / "neighbour.py").write_text("NAME = 'swing'")
    assert run("derive", tmp_path / "model.py")[0] == 2
    (tmp_path / "neighbour.py").write_text("NAME = 'model'")
    assert run("derive", tmp_path / "model.py")[0] == 0


def test_progress_goes_to_a_terminal_only():
    arguments = ["simulate", MODEL, "--times", "20", "--paths", "100", "--json"]
    assert run_fpgen(*arguments).stderr == ""
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "fpgen", *arguments]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as job:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # how Linux ends a terminal's output
            while part := os.read(reader, 4096):
                shown += part
        assert json.loads(job.communicate()[0])["paths"] == 100
    os.close(reader)
    assert b"Simulating" in shown


def test_doctor(run, monkeypatch):
    status, text, _ = run("doctor")
    assert status == 0
    assert all(word in text for word in ("compiler", "vector width", "threads", "cache", "passed"))
    monkeypatch.setenv("CC", "/nonexistent")
    status, _, message = run("doctor")
    assert status == 2
    assert all(system in message for system in ("Linux", "macOS", "Windows"))


@pytest.mark.parametrize("parse", [options.number_list, options.assignment, options.start])
def test_option_parsers_parse_or_refuse(parse):
    generator, parsed = random.Random(1), 0
    pieces = [*"0123456789.,:=-+e _x\0é", "inf", "nan", "1e999", "1e308", "=1"]
    for _ in range(5000):
        try:
            parse("".join(generator.choices(pieces, k=generator.randint(0, 7))))
            parsed += 1
        except click.BadParameter:
            pass
    assert 0 < parsed < 5000
