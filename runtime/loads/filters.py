"""The filters of a system's coloured noises, for the parameter values in use."""

import numpy as np

from ..mechanics.barriers import typical_energy
from ..mechanics.energy_surface import surface_sample
from ..module.system import Focus, System
from ..support import Array, Notes, cached, cached_up_to
from .fit import Fit, fit_filter, further_misfit
from .shaping_filter import Filter, factorise
from .signals import Readings, with_signals
from .spectrum import Density, densities
from .transient_gains import TransientGains

_MOST_MISFIT = 0.005
_LEAST_REFIT = 2e-3  # twice what a fit aims at
_DAMPING_RANGE = (0.003, 0.2)
_PROBE_SPACING = 0.03  # in the logarithm of the frequency
_MOST_MODES_IN_PAIRS = 6
_DELAYED_BAND = 4.0  # times the highest frequency of the motion


def filters(system: System) -> list[Filter]:
    """One filter for each coloured noise: exact if its spectrum is rational, else fitted."""
    return [x.noise for x in readings(system)]


@cached
def readings(system: System) -> list[Readings]:
    """Those filters, each with the outputs that give its signals."""
    found = []
    for index, (info, fit) in enumerate(zip(system.manifest.noises, _fits(system), strict=True)):
        delays = system.delays(index)
        highest = _DELAYED_BAND * _probes(system)[0].max() if delays.any() else 0.0
        found.append(
            with_signals(fit.filter, [order for order, _ in info.signals], delays, highest)
        )
    return found


def with_signal_values(system: System, rows: Array) -> Array:
    """A simulator's rows, with the signals that their filters' states give."""
    layout = system.layout
    if not layout.signals:
        return rows
    rows, place, first = rows.copy(), layout.moving, layout.extended
    for info, own in zip(system.manifest.noises, readings(system), strict=True):
        states = rows[..., first : first + len(own.noise.A)]
        rows[..., place : place + len(own.signals)] = states @ own.values.T
        place, first = place + len(own.signals), first + info.order
    return rows


def output_misfit(system: System, horizon: float) -> float:
    """The largest relative error that the filters give the standard deviation of an output."""
    return (response_misfit(system, horizon, True) + delay_misfit(system)) / 2


def states_in_use(system: System) -> Array:
    """Which of a simulator's filter states belong to a filter, which may need fewer."""
    pairs = zip(filters(system), system.manifest.noises, strict=True)
    return np.array([i < len(x.A) for x, info in pairs for i in range(info.order)], bool)


def fitted_for(system: System, horizon: float, tolerance: float) -> System:
    """The system, with new filters if its limited responses are off by over this relative
    `tolerance` in their variance up to the horizon."""
    if response_misfit(system, horizon) <= max(tolerance, _LEAST_REFIT):
        return system
    refitted = _refitted(system, horizon)
    return min(refitted, system, key=lambda own: response_misfit(own, horizon))


@cached_up_to(4)
def _refitted(system: System, horizon: float) -> System:
    return system.focused(Focus(times=(horizon,)))


@cached
def response_misfit(system: System, horizon: float, of_outputs: bool = False) -> float:
    """The largest relative error that a fitted filter gives the variance of a limited response, or
    of an output."""
    fitted = [index for index, info in enumerate(system.manifest.noises) if not info.rational]
    if not fitted or horizon * _probes(system)[0].max() < 0.1:  # nothing has moved yet
        return 0.0
    noises, fits = densities(system), _fits(system)
    return max(
        further_misfit(
            fits[k], noises[k], *_probes(system), TransientGains(system, k, horizon, of_outputs)
        )
        for k in fitted
    )


@cached
def delay_misfit(system: System) -> float:
    """As `response_misfit`, for what is lost in following the delays."""
    misfit = 0.0
    for index, (density, own) in enumerate(zip(densities(system), readings(system), strict=True)):
        if system.delays(index).any() and own.noise.gain:
            frequencies = _probes(system)[0]
            omega = np.geomspace(frequencies.min() / 100, 100 * frequencies.max(), 2**13)
            gains = TransientGains(system, index, 2 * np.pi / frequencies.min())
            plain = own.noise.transfer(omega)
            followed = np.array([x.transfer(omega) / plain for x in own.signals])
            exact, found = (
                gains.steady(omega, x) @ (density(omega) * omega) for x in (None, followed)
            )
            misfit = max(
                misfit, np.abs(found / exact - 1)[exact > 1e-6 * exact.max()].max(initial=0)
            )
    return float(misfit)


def filter_error(system: System, horizon: float, probability: float) -> float:
    """What that misfit can change in a probability: a Gaussian tail's logarithm scales with it."""
    if not 0 < probability < 1:
        return 0.0
    rarity, misfit = (
        1 - np.log(probability),
        response_misfit(system, horizon) + delay_misfit(system),
    )
    return float(misfit * rarity * probability * (1 - probability))


def note_filters(
    system: System, notes: Notes, horizon: float = 0.0, probability: float = 0.0, error: float = 0.0
) -> None:
    """Says how closely each fitted filter follows its spectrum, and what that does to a result."""
    if effect := filter_error(system, horizon, probability):
        fact = f"The misfit of the filters may change the failure probability by up to {effect:.1g}"
        if effect > max(2 * error, 0.05 * probability):
            notes.warn(f"{fact}, which is well over its standard error.")
        else:
            notes.add(f"{fact}.")
    if delay_misfit(system) > _MOST_MISFIT:
        notes.warn(
            "A delay spans too many periods to be followed: it puts a mean-square response off by "
            f"{100 * delay_misfit(system):.2g} %. After so long a delay, a second noise may do."
        )
    for density, fit in zip(densities(system), _fits(system), strict=True):
        if density.info.rational:
            continue
        fact = (
            f"The spectrum of {density.name} is simulated by a fitted filter of order "
            f"{len(fit.filter.A)}. Its misfit, as an error in the mean-square response, is at most "
            f"{100 * fit.misfit:.2g} % for the model's own modes and "
            f"{100 * fit.misfit_elsewhere:.2g} % elsewhere in the band."
        )
        if fit.misfit <= _MOST_MISFIT:
            notes.add(fact)
        else:
            notes.warn(
                f"{fact} A small failure probability can be off by ten times that share. "
                "Smooth the spectrum, or split it among several noises."
            )
        note_table(system, density, notes)


def note_table(system: System, density: Density, notes: Notes) -> None:
    """Says what is assumed outside a table, and warns if all the modes lie there."""
    if not density.knots.size:
        return
    low, high = density.knots[[0, -1]]
    fact = f"The psd of {density.name} is zero outside its table, {low:g} to {high:g} rad/s."
    frequencies = _probes(system)[0]
    if ((frequencies >= low) & (frequencies <= high)).any():
        notes.add(fact)
    else:
        notes.warn(
            f"{fact} The model responds at {frequencies.min():.3g} to {frequencies.max():.3g} "
            "rad/s, all outside it. Check the table's unit and range."
        )


@cached
def _fits(system: System) -> list[Fit]:
    fits = []
    for index, density in enumerate(densities(system)):
        if density.info.rational:
            numerator, denominator = system.density_polynomials(index)
            fits.append(Fit(factorise(numerator, denominator, density.name), 0.0, 0.0))
        else:
            until = system.focus.horizon
            further = TransientGains(system, index, until) if until else None
            fits.append(
                fit_filter(
                    density, *_probes(system), density.info.order - density.info.spare, further
                )
            )
    return fits


@cached
def _probes(system: System) -> tuple[Array, Array]:
    """The frequencies at which the model takes up noise, and the damping ratio at each.

    A nonlinear mode covers a range. A gain that follows the state adds sums and differences.
    """
    rates = surface_sample(system, typical_energy(system)).rates()
    rates = np.take_along_axis(rates, np.argsort(np.abs(rates), axis=1), axis=1)
    speeds = np.maximum(np.abs(rates), 1e-300)
    found = []
    for speed, ratio in zip(speeds.T, np.abs(rates.real.T) / speeds.T, strict=True):
        if speed.max() > 1e-7 * speeds.max():
            low, high = np.log([max(speed.min(), speed.max() / 10), speed.max()])
            steps = np.linspace(low, high, 1 + int(np.ceil((high - low) / _PROBE_SPACING - 0.01)))
            # Spread over a range, a mode's resonance is as wide as the spacing of its probes.
            width = max(ratio.min(), min(high - low, _PROBE_SPACING) / 2)
            found += [(np.exp(x), width) for x in steps]
    if speeds.max() <= 1e-300:
        found = [(1.0, 1.0)]
    if any(info.parametric for info in system.manifest.noises):
        found += [(2 * frequency, width) for frequency, width in found]
        lowest, width = speeds[0, ::2][:_MOST_MODES_IN_PAIRS], min(x for _, x in found)
        pairs = np.abs(lowest[:, None] + np.concatenate([lowest, -lowest])).ravel()
        found += [(x, width) for x in pairs[pairs > 0.01 * lowest.max()]]
    frequencies, widths = np.array(sorted(found, key=lambda probe: probe[1])).T
    kept = np.unique(np.round(np.log(frequencies / frequencies.max()) / 0.005), True)[1]
    return frequencies[kept], np.clip(widths[kept], *_DAMPING_RANGE)
