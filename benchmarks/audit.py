"""Scores fpgen on random models, against truths that share no code with it.

By default each draw combines features, and has one of four outcomes: right, warned, refused or
silently wrong. A number is right within 4 errors of the truth, its own and the truth's together.
An averaged failure probability is right from half to twice the truth, and the mean energy of a
stationary density within a factor of 1.3. The audit fails if a draw is silently wrong or crashes,
or if over 10 % are warned or refused.
"""

import timing  # noqa: F401, I001

import argparse
import os
import sys
from pathlib import Path

import audit_by_family
import audit_combined
from audit_draws import combinations, oscillators
from audit_families import FAMILIES


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=4, help="a new test needs one over 4")
    parser.add_argument("--draws", type=int, help="by default 300, or 60 oscillators")
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of draws to repeat")
    parser.add_argument("--truths", type=Path, help="a folder that keeps truths between runs")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    other = parser.add_mutually_exclusive_group()
    other.add_argument(
        "--oscillators",
        action="store_true",
        help="simulate linear oscillators under eight spectra; 58 in 60 must be right",
    )
    other.add_argument(
        "--families",
        nargs="*",
        choices=[family.name for family in FAMILIES],
        metavar="NAME",
        help="score these families of one feature each, or all, with every method",
    )
    parser.add_argument("--models", type=int, default=5, help="in each family")
    methods = audit_by_family.AVERAGED + audit_by_family.SAMPLERS
    parser.add_argument("--methods", nargs="+", default=methods, help="for the families")
    return parser.parse_args()


def main() -> bool:
    options = _options()
    if options.families is not None:
        return audit_by_family.run(options)
    if options.oscillators:
        return audit_combined.run(oscillators, 60, 2 / 60, options)
    return audit_combined.run(combinations, 300, 0.1, options)


if __name__ == "__main__":
    sys.exit(not main())
