"""What this machine and this Python can run."""

import importlib
import importlib.machinery
import math
import os
import platform
import re
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_INSTRUCTION_SET = re.compile(
    r"s?sse|avx|amx|fma|bmi|f16c|abm|adx|popcnt|movbe|gfni|vaes|xop|tbm"
    r"|asimd|sve|sme|atomics|fphp|bf16|sha3|sm4|i8mm|crc32|fcma|frint|jscvt|i?lrcpc|flagm"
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
        core = "numpy.core" if np.__version__.startswith("1.") else "numpy._core"
        detected = importlib.import_module(f"{core}._multiarray_umath").__cpu_features__
        return tuple(sorted(name.lower() for name, present in detected.items() if present))


def allowed_cores() -> int:
    """The number of cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(math.ceil(min(cores or 1, cpu_quota(Path("/sys/fs/cgroup")))), 1)


@cache
def cpu_quota(cgroup: Path) -> float:
    """The cores' worth of time that a container allows, by cgroup v2 or v1; inf if unlimited."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no such file, or the word "max"
            quota, period = map(float, " ".join((cgroup / x).read_text() for x in names).split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf


@cache
def _thread_pools() -> Any:
    """Finding the libraries takes a millisecond or more, so it is done once, with all loaded."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """For work that fills the cores itself."""
    return _thread_pools().limit(limits=1)
