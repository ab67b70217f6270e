"""Built modules by key. An entry appears whole or not at all."""

import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path

import platformdirs

from fpgen.runtime.module.loader import Module
from fpgen.runtime.module.manifest import Source
from fpgen.runtime.support import BuildError, progress

from . import toolchain

_DEFAULT_LIMIT_MB = 500.0
_LOCK_SECONDS = 1800
_OURS = re.compile(r"(module-[0-9a-f]{32})(\.\w+\.partial)?")


def cache_folder() -> Path:
    """`FPGEN_CACHE_DIR`, or the user's own cache folder."""
    chosen = os.environ.get("FPGEN_CACHE_DIR")
    return Path(chosen).expanduser().absolute() if chosen else platformdirs.user_cache_path("fpgen")


@cache
def generator_digest() -> str:
    """Changes whenever the code that derives or writes modules does."""
    import fpgen.runtime.module
    import fpgen.symbolic

    digest = sha256((Path(fpgen.runtime.module.__file__).parent / "fpgen_abi.h").read_bytes())
    for package in (Path(fpgen.symbolic.__file__).parent, Path(__file__).parent):
        for path in sorted(package.rglob("*")):
            if path.suffix in (".py", ".j2", ".h", ".pxd"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


def cached_module(identity: str, generate: Callable[[], Source]) -> Module:
    """The module that `identity` stands for. `generate` is called only if it must be compiled."""
    key = sha256(f"{identity}\n{toolchain.fingerprint()}".encode()).hexdigest()[:32]
    entry = cache_folder() / f"module-{key}"
    try:
        module = _open(entry)
        if module is None:
            module = _build(entry, generate)
            trim(size_limit(), keep=entry)
    except OSError as error:
        raise BuildError(
            f"Cannot write to the cache {entry.parent}: {error.strerror or error}. "
            "Free some space, or set FPGEN_CACHE_DIR to a folder that you can write to."
        ) from None
    return module


def _open(entry: Path) -> Module | None:
    """The entry's module; None if it is absent or damaged."""
    if not entry.is_dir():
        return None
    if hasattr(os, "getuid") and not _is_ours(entry):
        raise BuildError(
            f"{entry} belongs to another user, and its code will not be loaded. "
            "Set FPGEN_CACHE_DIR to a folder of your own."
        )
    with suppress(OSError):
        os.utime(entry)  # the entries used longest ago are dropped first
    with suppress(BuildError):
        return Module(entry)
    return None


def _is_ours(entry: Path) -> bool:
    """A mount may show our own files under another owner, so a new one is compared with."""
    if (owner := entry.stat().st_uid) == os.getuid():
        return True
    import tempfile

    with suppress(OSError), tempfile.TemporaryFile(dir=entry.parent) as probe:
        return os.fstat(probe.fileno()).st_uid == owner
    return False


@contextmanager
def _locked(path: Path) -> Iterator[bool]:
    """Whether the lock is held. Where the file system has no locks, builds go on without.

    The operating system holds it, so it cannot outlive a killed build.
    """
    from filelock import FileLock, Timeout

    trial = path.with_name(f"trial-{secrets.token_hex(6)}.lock")
    try:
        with FileLock(trial, timeout=0):
            works = True
    except (NotImplementedError, OSError):  # a Timeout is one too
        works = False
    trial.unlink(missing_ok=True)
    lock = FileLock(path, timeout=_LOCK_SECONDS)
    with ExitStack() as stack:
        try:
            if works:
                stack.enter_context(lock)
        except Timeout:
            raise BuildError(
                f"Another process has been building this model for over {_LOCK_SECONDS} s, and "
                f"holds {path}. Stop it, or set FPGEN_CACHE_DIR to another folder."
            ) from None
        yield works


def _build(entry: Path, generate: Callable[[], Source]) -> Module:
    import tempfile

    from .compiler import compile_module

    entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with _locked(entry.with_suffix(".lock")) as alone:
        if module := _open(entry):
            return module
        source = generate()
        for leftover in entry.parent.glob(f"{entry.name}.*.partial") if alone else ():
            shutil.rmtree(leftover, ignore_errors=True)
        aside = Path(tempfile.mkdtemp(".partial", f"{entry.name}.", entry.parent))
        progress.report("Compiling")
        compile_module(source, aside)  # a failure leaves the source there to be read
        if module := _open(entry):  # without a lock, another build may have been quicker
            shutil.rmtree(aside, ignore_errors=True)
            return module
        shutil.rmtree(entry, ignore_errors=True)
        aside.rename(entry)
        return Module(entry)


def size_limit() -> float:
    """The most bytes that the cache keeps: `FPGEN_CACHE_LIMIT_MB` megabytes, or 500."""
    text = os.environ.get("FPGEN_CACHE_LIMIT_MB") or _DEFAULT_LIMIT_MB
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text) * 1e6
    raise BuildError(f"FPGEN_CACHE_LIMIT_MB must be a number of megabytes, not {text!r}.")


def entries() -> dict[Path, int]:
    """The folders that fpgen wrote and their sizes in bytes, the one used longest ago first."""
    found = []
    for path in cache_folder().glob("module-*"):
        if _OURS.fullmatch(path.name) and path.is_dir() and not path.is_symlink():
            with suppress(OSError):  # another process may be removing it
                size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
                found.append((path.stat().st_mtime, path, size))
    return {path: size for _, path, size in sorted(found)}


def trim(limit: float, keep: Path | None = None) -> int:
    """Removes entries until the rest fit in `limit` bytes, and returns how many went.

    An entry that is being built stays. Models that are already loaded go on working.
    """
    from filelock import FileLock, Timeout

    sizes = entries()
    total, removed = sum(sizes.values()), 0
    for path, size in sizes.items():
        if (limit and total <= limit) or path == keep:
            continue
        lock = path.with_name(path.name.split(".")[0] + ".lock")
        with suppress(Timeout, NotImplementedError, OSError), FileLock(lock, timeout=0):
            shutil.rmtree(path)
            total, removed = total - size, removed + 1
            lock.unlink()
    return removed
