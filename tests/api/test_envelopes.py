"""The envelopes and spectra that ship with fpgen."""

import numpy as np
import pytest
import sympy as sp

import fpgen as fp


@pytest.mark.parametrize(
    "envelope",
    [
        fp.envelopes.jennings(rise=2, fade=5, decay=0.5),
        fp.envelopes.trapezoid(rise=2, fade=2, end=7),
        fp.envelopes.exponential(decay=0.25, growth=0.5),
        fp.envelopes.gamma(peak=3, shape=1.5),
    ],
)
def test_envelopes_rise_from_zero_to_one_and_fade(envelope):
    function = sp.lambdify(fp.t, envelope, "math")
    values = np.array([function(x) for x in np.linspace(0, 60, 6001)])
    assert values[0] == 0 and 0 <= values[-1] < 1e-5 and values.max() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    "make",
    [
        lambda: fp.envelopes.jennings(rise=5, fade=2, decay=1),
        lambda: fp.envelopes.exponential(decay=1, growth=1),
        lambda: fp.envelopes.gamma(peak=float("nan")),
        lambda: fp.spectra.jonswap(height="4", period=9),
        lambda: fp.spectra.road_height("Z", speed=20),
        lambda: fp.spectra.kanai_tajimi(omega_g=15, zeta_g=0.6, psd=1),
    ],
)
def test_bad_arguments_are_refused(make):
    with pytest.raises(fp.ModelError):
        make()
