"""The C compiler and its flags. Cheap to import, because every cache lookup asks."""

import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

from fpgen.runtime.support.machine import cpu_features, python_tag

# These would let the compiler drop NaN checks, or switch off subnormals for the whole process.
_UNSAFE = {
    "-Ofast",
    "-ffast-math",
    "-funsafe-math-optimizations",
    "-ffinite-math-only",
    "-fassociative-math",
    "-mdaz-ftz",
    "/fp:fast",
}
_VARIABLES = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED")
INSTALL_HINT = {
    "darwin": "Install one with: xcode-select --install",
    "win32": "Install the Microsoft C++ Build Tools",
}.get(sys.platform, "Install one with: sudo apt install build-essential (or: sudo dnf install gcc)")


def compiler_command() -> list[str]:
    """The compiler that setuptools will call; empty where it finds one itself (Windows)."""
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "")


def environment() -> dict[str, str]:
    """The user's environment, less the flags that would change the arithmetic."""
    cleaned = dict(os.environ)
    for name in cleaned.keys() & _VARIABLES:
        cleaned[name] = shlex.join(x for x in shlex.split(cleaned[name]) if x not in _UNSAFE)
    return cleaned


def flag_sets() -> list[list[str]]:
    """Flags to try in turn. The last work with any C compiler."""
    if sys.platform == "win32":
        return [["/O2"]]
    common = ["-O3", "-g0", "-w", "-fno-math-errno", "-fno-wrapv"]
    return [[*common, "-march=native"], common, ["-O2", "-DFPGEN_PLAIN"]]


def fingerprint() -> str:
    """Everything about this machine that the compiled code depends on."""
    command = compiler_command()
    found = shutil.which(command[0]) if command else None
    status = Path(found).stat() if found else None
    compiler = (found, status.st_size, status.st_mtime_ns) if status else None
    variables = [os.environ.get(name) for name in _VARIABLES]
    return repr((command, compiler, variables, flag_sets(), cpu_features(), python_tag()))
