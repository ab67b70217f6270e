"""How often each unbiased method's 95 % interval holds the true failure probability.

python benchmarks/interval_coverage.py [SEEDS]

The true values come from long runs of other programs, and are good to 1 % or better.
"""

import timing  # noqa: F401, I001

import sys

import numpy as np
from workloads import example

import fpgen as fp

LEAST_SHARE = 0.88
LINEAR = ("linear_oscillator", {}, 20, 3.09e-3)
COMMON = ("duffing", {"eps": 2, "k": 1.5}, 15, 3.33e-3)
RARE = ("duffing", {"eps": 0.5, "k": 2.5}, 15, 2.59e-6)
CASES = [
    ("domain-decomposition", LINEAR, {"watch": 0.02}),
    ("au-beck", LINEAR, {"watch": 0.02}),
    ("guided", RARE, {}),
    ("subset", RARE, {"samples": 12_000}),
    ("monte-carlo", COMMON, {"cov": 0.15}),
]


def main(seeds: int) -> int:
    print("| Method | True value | Covered | Mean over true | Stated cov | Scatter |")
    print("|---|---|---|---|---|---|")
    missed = False
    for method, (name, values, horizon, true), options in CASES:
        m = fp.build(example(name)).with_parameters(values)
        results = [m.failure_probability(horizon, method, seed=s, **options) for s in range(seeds)]
        covered = sum(result.interval[0] <= true <= result.interval[1] for result in results)
        ratios = np.array([result.probability / true for result in results])
        stated = np.sqrt(np.mean([result.cov**2 for result in results]))
        print(
            f"| {method} | {true:.3g} | {covered} of {seeds} | {ratios.mean():.3f} | "
            f"{stated:.3f} | {ratios.std(ddof=1):.3f} |",
            flush=True,
        )
        missed |= covered < LEAST_SHARE * seeds
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 100))
