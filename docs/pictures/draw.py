"""Draws the manual's pictures: `python docs/pictures/draw.py`."""

from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from matplotlib.figure import Figure

import fpgen as fp
from fpgen.examples.water_tower import model as water_tower

FOLDER = Path(__file__).parent


def first_answer(figure: Figure) -> None:
    tower = fp.build(water_tower)
    history, curve = figure.subplots(1, 2)
    tower.sample_paths(30, paths=1, seed=_first_failing_seed(tower)).plot(history, what="x")
    history.set(xlabel="Time (s)", ylabel="Displacement (m)")
    averaged = tower.reliability(np.linspace(0, 30, 61), barrier="peaks")
    simulated = tower.simulate(np.arange(5, 31, 5), seed=1)
    curve.plot(averaged.times, averaged.failure, label="Averaged")
    curve.errorbar(
        simulated.times, simulated.failure, 2 * simulated.error, fmt="o", label="Simulated"
    )
    curve.set(xlabel="Time (s)", ylabel="Failure probability")
    curve.legend(frameon=False)


def _first_failing_seed(tower: fp.CompiledModel) -> int:
    """One whose only path fails late enough to show its motion."""
    times = (tower.simulate(30, paths=1, seed=seed).passage_times[0] for seed in range(1000))
    return next(seed for seed, time in enumerate(times) if 18 < time < 28)


def slow_variable(figure: Figure) -> None:
    paths = fp.build(water_tower).with_parameters(limit=0.4).sample_paths(30, paths=1, seed=4)
    above, below = figure.subplots(2, sharex=True)
    above.plot(paths.times, paths["x"][0], linewidth=0.8)
    above.set(ylabel="x (m)")
    below.plot(paths.times, paths["H"][0] / 1e3, color="C1")
    below.set(xlabel="Time (s)", ylabel="Energy (kJ)")


def barriers(figure: Figure) -> None:
    tower = fp.build(water_tower)
    plane, curve = figure.subplots(1, 2)
    angle = np.linspace(0, 2 * np.pi, 200)
    plane.fill(np.cos(angle), np.sin(angle), color="C0", alpha=0.25, label="Inscribed")
    plane.vlines([-1, 1], -1.6, 1.6, color="C3", label="Limit")
    excursion = np.linspace(0.15, np.pi + 0.6, 100)
    radius = 0.85 + 0.4 * np.exp(-((excursion - np.pi / 2) ** 2) / 0.4)
    plane.plot(radius * np.cos(excursion), radius * np.sin(excursion), "k", label="A safe path")
    plane.set(xlabel="Displacement", ylabel="Velocity", xticks=[], yticks=[], xlim=(-1.3, 3))
    plane.legend(frameon=False)
    times = np.linspace(0, 30, 61)
    for barrier in ("inscribed", "peaks"):
        failure = tower.reliability(times, barrier=barrier).failure
        curve.plot(times, failure, label=f'barrier="{barrier}"')
    simulated = tower.simulate(times[10::10], seed=1)
    curve.plot(simulated.times, simulated.failure, "ko", markersize=4, label="Simulated")
    curve.set(xlabel="Time (s)", ylabel="Failure probability")
    curve.legend(frameon=False)


def envelopes(figure: Figure) -> None:
    shapes = {
        "jennings(rise=3, fade=12, decay=0.3)": fp.envelopes.jennings(rise=3, fade=12, decay=0.3),
        "trapezoid(rise=5, fade=15, end=25)": fp.envelopes.trapezoid(rise=5, fade=15, end=25),
        "exponential(decay=0.2, growth=1)": fp.envelopes.exponential(decay=0.2, growth=1),
        "gamma(peak=8, shape=3)": fp.envelopes.gamma(peak=8, shape=3),
    }
    ax, times = figure.subplots(), np.linspace(0, 30, 301)
    for label, shape in shapes.items():
        ax.plot(times, sp.lambdify(fp.t, shape)(times), label=label)
    ax.set(xlabel="t", ylabel="Envelope")
    figure.legend(loc="outside right center", frameon=False)


def save(draw: Callable[[Figure], None]) -> None:
    figure = plt.figure(figsize=(8.5, 2.7), layout="constrained")
    draw(figure)
    figure.savefig(FOLDER / f"{draw.__name__}.png", dpi=90)


if __name__ == "__main__":
    for picture in (first_answer, slow_variable, barriers, envelopes):
        save(picture)
