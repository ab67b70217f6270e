"""Where Ren and Xu (2013) do not reproduce. `tests/runtime/rare` holds their methods."""

from models import built


def test_their_density_is_two_sided():
    one_sided = built("linear_oscillator").with_parameters(G0=0.5e-4)
    assert one_sided.failure_probability(20, watch=0.02, seed=1).interval[1] < 3.09e-3 / 100


def test_plain_paths_exceed_their_monte_carlo_value():
    duffing = built("duffing").with_parameters(eps=2, k=1.5)
    plain = duffing.simulate(15, paths=500_000, watch=0.05, seed=1)
    assert plain.failure_interval[0, 0] > 1.4 * 2.011e-3
