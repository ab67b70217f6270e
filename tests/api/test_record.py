"""Loads that are fitted to a record give back its size, its duration and its spectrum."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from matplotlib import pyplot
from scipy import signal

import fpgen as fp

DT = 0.01
TIMES = DT * np.arange(3000)
SHAPES = {
    "quake": (TIMES / 4) ** 2 * np.exp(-TIMES / 2),
    "two bursts": np.exp(-(((TIMES - 6) / 2) ** 2)) + 0.7 * np.exp(-(((TIMES - 22) / 2) ** 2)),
    "pulse": 1.0 * (abs(TIMES - 10) < 1.5),
}
BAND = signal.butter(2, (1, 6), "bandpass", fs=1 / DT)


def noise(count):
    return signal.lfilter(*BAND, np.random.default_rng(3).normal(size=count))


def duration(times, squares):
    """From 5 % to 95 % of the energy."""
    return np.diff(np.interp([0.05, 0.95], np.cumsum(squares) / squares.sum(), times)).item()


@pytest.mark.parametrize("name", SHAPES)
def test_the_fit_has_the_energy_and_the_duration_of_the_record(name):
    record = fp.Record(SHAPES[name] * noise(3000), dt=DT)
    envelope = sp.lambdify(fp.t, record.envelope())(TIMES)
    f, density = np.array(record.noise().psd).T
    variance = np.diff(f) @ (density[1:] + density[:-1]) / 2
    assert envelope.max() == pytest.approx(1, abs=0.01)
    assert variance * (envelope**2).mean() == pytest.approx(record.values.var(), rel=0.01)
    expected = duration(TIMES, record.values**2)
    assert duration(TIMES, envelope**2) == pytest.approx(expected, rel=0.05)


def test_simulated_motions_match_the_record():
    record = fp.Record(SHAPES["quake"] * noise(3000), dt=DT)
    x, ground = sp.Function("x")(fp.t), sp.Function("a")(fp.t)
    motion = record.envelope() * ground
    model = fp.Model.from_equations(
        [x.diff(fp.t, 2) + x.diff(fp.t) + 300 * x + motion],
        noise=record.noise(),
        outputs={"ground": motion},
    )
    paths = fp.build(model).sample_paths(30, paths=200, seed=1)
    squares = (paths["ground"] ** 2).mean(axis=0)
    assert np.sqrt(squares.mean()) == pytest.approx(record.values.std(), rel=0.04)
    expected = duration(TIMES, record.values**2)
    assert duration(paths.times, squares) == pytest.approx(expected, rel=0.05)


def test_a_stationary_record_has_no_envelope_and_gives_its_spectrum():
    record = fp.Record(5 + noise(200_000), dt=DT)
    assert record.envelope() == 1
    f = np.array([0.7, 1.5, 3, 6, 12])
    exact = 2 * DT * abs(signal.freqz(*BAND, f, fs=1 / DT)[1]) ** 2
    assert np.interp(f, *np.array(record.noise().psd).T) == pytest.approx(exact, rel=0.2)


def test_units_frames_and_the_plot():
    frame = pd.DataFrame({"time": TIMES, "a (g)": SHAPES["quake"] * noise(3000)})
    record = fp.Record.read(frame)
    assert (record.dt, record.unit) == (DT, "g")
    assert record.to("cm/s^2").values == pytest.approx(980.665 * record.values)
    with pytest.raises(fp.ModelError, match="Cannot convert"):
        record.to("m/s")
    with pytest.raises(fp.ModelError, match="Convert with"):
        fp.Record.read(frame, unit="m/s^2")
    history, spectrum = record.plot()
    assert np.array_equal(history.lines[0].get_ydata(), record.values)
    assert spectrum.lines[1].get_ydata()[0] == record.noise().psd[1][1]
    pyplot.close(history.figure)


@pytest.mark.parametrize(
    ("values", "dt", "words"),
    [([1, 2], None, "dt="), ([1, 2], -1, "dt"), ([1, np.nan], 1, "finite"), ([0] * 99, 1, "vary")],
)
def test_mistakes_are_named(values, dt, words):
    with pytest.raises(fp.ModelError, match=words):
        fp.Record(values, dt=dt).noise()
