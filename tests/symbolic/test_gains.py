"""Spectra through transfer functions, against the product worked out by hand."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import fpgen as fp

F, S = np.array([0.05, 0.1, 0.15, 0.2, 0.3]), np.array([0.0, 1.1, 0.3, 0.15, 0.05])
SEA = fp.ColoredNoise(psd=(F, S), convention="one-sided Hz")
PERIODS, RAO = np.array([1, 4, 6, 10, 40]), np.array([0, 0.4, 1.5, 1.1, 1])


def at(noise, frequencies):
    return np.interp(frequencies, *np.array(noise.psd).T)


def test_a_table_and_a_smooth_formula_are_multiplied_row_by_row():
    slope = (2 * sp.pi * fp.frequency) ** 2 / 9.81
    by_hand = np.column_stack([F, S * (2 * np.pi * F) ** 4 / 9.81**2])
    assert np.array(SEA.filtered(slope).psd) == pytest.approx(by_hand)
    assert np.array(SEA.psd * slope**2) == pytest.approx(by_hand)


def test_a_resonance_between_two_rows_is_not_missed():
    ratio = fp.frequency / 0.243
    rows = np.array(SEA.filtered(1 / (1 - ratio**2 + 0.02 * sp.I * ratio)).psd)

    def density(f):
        return np.interp(f, F, S) / abs(1 - (f / 0.243) ** 2 + 0.02j * f / 0.243) ** 2

    exact = quad(density, 0.05, 0.3, points=[*F[1:-1], 0.243])[0]
    assert np.diff(rows[:, 0]) @ (rows[1:, 1] + rows[:-1, 1]) / 2 == pytest.approx(exact, rel=0.01)


def test_a_table_against_period_is_known_by_its_heading(tmp_path):
    rows = "".join(f"  {x}   {y}   0.5\n" for x, y in zip(PERIODS, RAO, strict=True))
    path = tmp_path / "rao.dat"
    path.write_text(f"# Heave\n#  time period    Amplitude    Phase delay\n# (s) (m) (rad)\n{rows}")
    f = np.linspace(0.06, 0.29, 50)
    expected = np.interp(f, F, S) * np.interp(1 / f, PERIODS, RAO) ** 2
    assert at(SEA.filtered(path), f) == pytest.approx(expected, rel=3e-3)
    assert SEA.filtered((PERIODS, RAO), against="period").psd == SEA.filtered(path).psd
    with pytest.raises(fp.ModelError, match="against='Hz'"):
        SEA.filtered(path, against="Hz")


def test_a_formula_keeps_its_parameters_through_a_table():
    height = sp.Symbol("height")

    noise = fp.spectra.jonswap(height=height, period=8).filtered((PERIODS, RAO), against="period")
    model = fp.Model.from_matrices(1, 0.3, 1, excitation=[1], noise=noise, parameters={height: 1})
    sea = sp.lambdify(fp.frequency, fp.spectra.jonswap(height=3, period=8).psd)

    def density(w):
        gain = np.interp(2 * np.pi / w, PERIODS, RAO) / abs(1 - w**2 + 0.3j * w)
        return sea(w) * gain**2

    variance = quad(density, 0.2, 2 * np.pi, points=2 * np.pi / PERIODS[1:-1])[0]
    found = fp.build(model).with_parameters(height=3).response()
    assert found.std == pytest.approx([np.sqrt(variance)], rel=2e-3)


def test_two_formulas_give_a_formula():
    sea = fp.spectra.pierson_moskowitz(height=2, period=8)
    assert sea.filtered(fp.frequency).psd == sea.psd * fp.frequency**2


def test_a_table_of_gains_that_ends_too_soon_warns():
    with pytest.warns(fp.ValidityWarning, match="zero outside its table"):
        SEA.filtered([(0.05, 1), (0.12, 1)])
    with pytest.raises(fp.ModelError, match="no frequency in common"):
        SEA.filtered((PERIODS, RAO))


def test_rows_that_are_added_lie_on_the_axes_of_their_table():
    falling = fp.ColoredNoise(
        psd=[(1, 1), (100, 1e-4)], convention="one-sided Hz", interpolation="log-log"
    )
    assert np.array(falling.psd * fp.frequency**2)[:, 1] == pytest.approx(1)


def test_a_white_noise_is_filtered_in_its_convention():
    found = fp.WhiteNoise(psd=3, convention="one-sided Hz").filtered(1 / (1 + fp.frequency))
    assert (found.psd, found.convention) == (3 / (1 + fp.frequency) ** 2, "one-sided Hz")
    with pytest.raises(fp.ModelError, match="convention="):
        fp.WhiteNoise(intensity=1).filtered(fp.frequency)


def test_an_undefined_function_is_no_gain():
    with pytest.raises(fp.ModelError, match="A gain is a formula"):
        SEA.filtered(sp.Function("print")(fp.frequency))
