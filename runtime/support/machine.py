"""What this machine and this Python can run."""

import importlib
import importlib.machinery
import os
import platform
import re
from functools import cache
from pathlib import Path

_INSTRUCTION_SET = re.compile(
    r"s?sse|avx|amx|fma|bmi|f16c|abm|adx|popcnt|movbe|gfni|vaes|xop|tbm|asimd|sve|atomics|fphp|bf16"
)


def python_tag() -> str:
    """Identifies the interpreters that can load each other's extensions."""
    return platform.machine() + importlib.machinery.EXTENSION_SUFFIXES[0]


@cache
def cpu_features() -> tuple[str, ...]:
    """The instruction sets that a compiler may use for this CPU."""
    try:
        with Path("/proc/cpuinfo").open(encoding="ascii", errors="replace") as lines:
            flags = next(line for line in lines if line.startswith(("flags", "Features")))
        return tuple(sorted(filter(_INSTRUCTION_SET.match, flags.split())))
    except (OSError, StopIteration):
        detected = importlib.import_module("numpy._core._multiarray_umath").__cpu_features__
        return tuple(sorted(name.lower() for name, present in detected.items() if present))


def allowed_cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
