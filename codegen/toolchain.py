"""The C compiler and its flags. Cheap to import, because every cache lookup asks."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from fpgen.runtime.support.machine import cpu_features, python_tag

# These would let the compiler drop NaN checks, or switch off subnormals for the whole process.
_UNSAFE = re.compile(
    r"-Ofast|-mdaz-ftz|/fp:fast|-ffp-model=.*|-fno-honor-.*|-fno-signed-zeros|-fapprox-func"
    r"|-f(fast-math|unsafe-math-optimizations|finite-math-only|associative-math|reciprocal-math)"
)
_MACRO_NAMES = {"abm": "lzcnt", "bmi1": "bmi"}
_VARIABLES = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED")
INSTALL_HINT = {
    "darwin": "Install one with: xcode-select --install",
    "win32": "Install the Microsoft C++ Build Tools",
}.get(sys.platform, "Install one with: sudo apt install build-essential (or: sudo dnf install gcc)")


def compiler_command() -> list[str]:
    """The compiler that setuptools will call; empty where it finds one itself (Windows)."""
    return _words(os.environ.get("CC") or sysconfig.get_config_var("CC") or "")


def _words(line: str) -> list[str]:
    """On Windows a backslash is part of a path."""
    return shlex.split(line.replace("\\", "\\\\") if sys.platform == "win32" else line)


def _user_flags() -> list[str]:
    return [x for name in ("CFLAGS", "CPPFLAGS") for x in _words(os.environ.get(name, ""))]


def environment() -> dict[str, str]:
    """The user's environment, less the flags that would change the arithmetic."""
    cleaned = dict(os.environ)
    for name in cleaned.keys() & _VARIABLES:
        cleaned[name] = shlex.join(x for x in _words(cleaned[name]) if not _UNSAFE.fullmatch(x))
    return cleaned


def flag_sets() -> list[list[str]]:
    """Flags to try in turn. The last work with any C compiler."""
    if sys.platform == "win32" and not sysconfig.get_platform().startswith("mingw"):
        return [["/O2", "/fp:precise"]]
    common = ["-O3", "-g0", "-w", "-fno-fast-math", "-fno-math-errno", "-fno-wrapv"]
    native = [] if _names_a_cpu() else [[*common, "-march=native"]]
    return [*native, common, ["-O2", "-DFPGEN_PLAIN"]]


def _names_a_cpu() -> bool:
    return any(x.startswith(("-march=", "-mcpu=")) for x in (*compiler_command(), *_user_flags()))


def features_needed() -> list[str]:
    """This CPU's instruction sets; for a CPU that the user named, only those that it has too."""
    features = list(cpu_features())
    if not _names_a_cpu():
        return features
    command = [*compiler_command(), *_user_flags(), "-dM", "-E", "-x", "c", os.devnull]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    macros = {x.replace("_", "").lower() for x in re.findall(r"#define __(\w+)__ ", done.stdout)}
    if "sse2" not in macros:  # only on x86 are the macros named like the features
        return features
    return [x for x in features if _MACRO_NAMES.get(x, x).replace("_", "") in macros]


def fingerprint() -> str:
    """Everything about this machine that the compiled code depends on."""
    command = compiler_command()
    found = shutil.which(command[0]) if command else None
    status = Path(found).stat() if found else None
    compiler = (found, status.st_size, status.st_mtime_ns) if status else None
    variables = [os.environ.get(name) for name in _VARIABLES]
    return repr((command, compiler, variables, flag_sets(), cpu_features(), python_tag()))
