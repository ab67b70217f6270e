"""How much sooner guided sampling reaches 5 % than plain Monte Carlo would.

python benchmarks/rare_events.py
"""

from timing import Row, in_turns  # noqa: I001

import sys
from collections.abc import Iterator

from workloads import example

import fpgen as fp

HORIZON = 15
COV = 0.05
PLAIN_PATHS = 300_000  # timed, and scaled up to the count that the error needs
DUFFING = [(0.1, 3), (2, 1.5), (0.5, 2.5)]  # eps and k


def rare_events() -> Iterator[Row]:
    duffing = fp.build(example("duffing"))
    for eps, k in DUFFING:
        m = duffing.with_parameters(eps=eps, k=k)
        result = m.failure_probability(HORIZON, "guided", None, samples=50_000, seed=1)
        detail = f"{result.probability:.3g} +- {100 * result.cov:.1f} %"
        per_path = result.cov * result.samples**0.5
        yield Row(f"Guided cov per path, Duffing eps={eps}, k={k}", detail, per_path, 2, True)

    # New values each time, so that no table or average is kept from an earlier call.
    def guided() -> None:
        fresh = duffing.with_parameters(eps=eps, k=k)
        fresh.failure_probability(HORIZON, "guided", COV, seed=1, threads=1)

    def plain() -> None:
        m.simulate(HORIZON, paths=PLAIN_PATHS, seed=1, threads=1, keep_times=False)

    steered, counted = in_turns(guided, plain, repeats=3)
    paths = (1 - result.probability) / (result.probability * COV**2)
    counted *= paths / PLAIN_PATHS
    detail = f"{steered:.3g} s with the guide's solve; {paths:.2g} plain paths, {counted:.3g} s"
    yield Row("Plain Monte Carlo over guided, to 5 % at 2.6e-6", detail, counted / steered, 300)


if __name__ == "__main__":
    rows = list(rare_events())
    print("| Work | Measured | Ratio | Target |\n|---|---|---|---|", *rows, sep="\n")
    sys.exit(not all(row.holds for row in rows))
