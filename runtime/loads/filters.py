"""The filters of a system's coloured noises, for the parameter values in use."""

import numpy as np

from ..module.system import Focus, System
from ..support import Array, ModelError, cached
from .fit import Target, cell_means, fit_filter
from .sensitivities import Sensitivity, probes, responses_of, sensitivity, total_variances
from .shaping_filter import Filter, factorise
from .signals import Readings, with_signals
from .spectrum import densities

_DELAYED_BAND = 4.0  # times the highest frequency of the motion
_MOST_KERNELS = 200  # of the responses, those that a fit is weighted by; all are measured
_MARGIN = (
    1.5  # on a misfit, for the equivalent system and the times between those that are measured
)
_OWN_WEIGHT = 0.1  # of the load's own variance, where only its plots and peaks depend on it
_SHARES_OF_HORIZON = (0.25, 0.5, 1.0)  # at which a limited response must be right


def filters(system: System) -> list[Filter]:
    """One filter for each coloured noise: exact if its spectrum is rational, else fitted."""
    return [x.noise for x in readings(system)]


@cached
def readings(system: System) -> list[Readings]:
    """Those filters, each with the outputs that give its signals."""
    found = []
    for index, density in enumerate(densities(system)):
        if density.info.rational:
            numerator, denominator = system.density_polynomials(index)
            plain = factorise(numerator, denominator, density.name)
        else:
            plain = _fitted(system, index)
        delays, orders = system.delays(index), [order for order, _ in density.info.signals]
        highest = _DELAYED_BAND * probes(system)[0].max() if delays.any() else 0.0
        found.append(with_signals(plain, orders, delays, highest))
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


def states_in_use(system: System) -> Array:
    """Which of a simulator's filter states belong to a filter, which may need fewer."""
    pairs = zip(filters(system), system.manifest.noises, strict=True)
    return np.array([i < len(x.A) for x, info in pairs for i in range(info.order)], bool)


def focus_on_barriers(horizon: float, steady: bool) -> Focus:
    """That of a question about failure up to the horizon."""
    return Focus(times=(np.inf,) if steady else tuple(horizon * x for x in _SHARES_OF_HORIZON))


def fitted_for(system: System, horizon: float, steady: bool) -> System:
    """The system whose filters are fitted for that question, unless it has a focus already."""
    if system.focus.times or all(info.rational for info in system.manifest.noises):
        return system
    return system.focused(focus_on_barriers(horizon, steady))


def is_approximate(system: System, noise: int) -> bool:
    """Whether its filter is fitted, or follows a delay."""
    return not system.manifest.noises[noise].rational or bool(system.delays(noise).any())


@cached
def filter_misfits(system: System, noise: int) -> Array:
    """By time, derivative and response of the focus: the relative error of a variance that comes
    from simulating the filter, and the signals that it gives, in place of the spectrum."""
    own, effects = readings(system)[noise], sensitivity(system, noise)
    errors = np.zeros_like(total_variances(system))
    if not system.manifest.noises[noise].rational:
        change = cell_means(own.noise, effects.edges)[:, 0, 0].real - effects.means
        errors += np.abs(effects.of_responses @ change)
        errors += max(
            (float(np.linalg.norm(x @ change)) for x in effects.of_nonlinearity), default=0
        )
    if system.delays(noise).any() and own.noise.C.any():
        followed = effects.linear_gains(own.transfers(effects.omega)) @ effects.means
        errors += np.abs(followed - effects.linear_variances) / total_variances(system)
    return responses_of(system).worst(_MARGIN * errors)


def _fitted(system: System, noise: int) -> Filter:
    info, effects = system.manifest.noises[noise], sensitivity(system, noise)
    kernels = effects.of_responses.reshape(-1, len(effects.omega))
    # Responses of one shape would only repeat each other.
    shapes = np.column_stack([kernels @ (effects.means * x) for x in (1, np.log(effects.omega))])
    distinct = np.unique(np.round(shapes, 3), axis=0, return_index=True)[1]
    kernels = kernels[distinct[:: len(distinct) // _MOST_KERNELS + 1]]
    own = effects.of_variance(0, responses_of(system).fastest)
    _require_finite_variance(effects, own)
    rates = [
        effects.of_variance(order, 100 * responses_of(system).fastest)
        for order in range(info.roll_off)
    ]
    target = Target(
        effects.edges,
        effects.means[:, None, None],
        np.vstack([kernels, *effects.of_nonlinearity])[..., None, None],
        _OWN_WEIGHT * np.array([own, *rates])[..., None, None],
    )
    has_white_part = system.intensity()[info.column, info.column] > 0
    return fit_filter(target, info.order - info.spare, max(info.roll_off, not has_white_part))


def _require_finite_variance(effects: Sensitivity, kernel: Array) -> None:
    lowest = effects.omega < 20 * effects.omega[0]
    unseen = not effects.means.any() and effects.density(effects.density.breaks).any()
    if unseen or kernel[lowest] @ effects.means[lowest] > 1e-3:
        raise ModelError(
            f"The psd of {effects.density.name} has no finite variance at low frequency, or lies "
            "wholly outside the model's frequencies. Limit its band, and check its units."
        )
