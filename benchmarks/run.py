"""Times fpgen and its peers on the same work, in one run: python benchmarks/run.py [PART ...]

Run it on an idle machine. It prints a Markdown table, and fails if a ratio misses its target.
"""

import timing  # noqa: F401, I001

import importlib
import platform
import sys
import warnings

import fpgen as fp

PARTS = {
    "euler": "simulators.euler_steps",
    "drjit": "simulators.against_drjit",
    "accuracy": "simulators.time_to_accuracy",
    "threads": "simulators.two_threads",
    "pde1": "solvers.one_dimension",
    "pde2": "solvers.two_dimensions",
    "sweeps": "solvers.sweeps",
    "builds": "builds.builds",
    "growth": "growth.growth",
    "meshes": "meshes.meshes",
    "rare": "rare_events.rare_events",
    "storeys": "storeys.storeys",
}


def main(names: list[str]) -> int:
    if unknown := set(names) - PARTS.keys():
        sys.exit(f"Unknown part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}.")
    warnings.simplefilter("ignore", fp.ValidityWarning)
    print(f"fpgen {fp.__version__}, Python {platform.python_version()}, {platform.machine()}\n")
    print("| Work | Measured | Ratio | Target |\n|---|---|---|---|")
    missed = 0
    for name in names or PARTS:
        module, function = PARTS[name].split(".")
        for row in getattr(importlib.import_module(module), function)():
            print(row, flush=True)
            missed += not row.holds
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
