"""Built modules by key. An entry appears whole or not at all."""

import os
import shutil
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path

import platformdirs

from fpgen.codegen import toolchain
from fpgen.errors import BuildError
from fpgen.runtime import progress
from fpgen.runtime.manifest import Source
from fpgen.runtime.module import Module


def cache_folder() -> Path:
    """`FPGEN_CACHE_DIR`, or the user's own cache folder."""
    chosen = os.environ.get("FPGEN_CACHE_DIR")
    return Path(chosen).expanduser().absolute() if chosen else platformdirs.user_cache_path("fpgen")


@cache
def generator_digest() -> str:
    """Changes whenever the code that derives or writes modules does."""
    import fpgen.runtime
    import fpgen.symbolic

    digest = sha256((Path(fpgen.runtime.__file__).parent / "fpgen_abi.h").read_bytes())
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
        return Module(entry)
    except BuildError:
        pass  # absent or damaged
    try:
        return _build(entry, generate)
    except OSError as error:
        raise BuildError(
            f"Cannot write to the cache {entry.parent}: {error.strerror or error}. "
            "Free some space, or set FPGEN_CACHE_DIR to a folder that you can write to."
        ) from None


def _build(entry: Path, generate: Callable[[], Source]) -> Module:
    import tempfile

    from filelock import FileLock

    from fpgen.codegen.compiler import compile_module

    entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    # The operating system holds this lock, so it cannot outlive a killed build.
    with FileLock(entry.with_suffix(".lock")):
        try:
            return Module(entry)
        except BuildError:
            pass
        source = generate()
        for leftover in entry.parent.glob(f"{entry.name}.*.partial"):
            shutil.rmtree(leftover, ignore_errors=True)
        aside = Path(tempfile.mkdtemp(".partial", f"{entry.name}.", entry.parent))
        progress.report("Compiling")
        compile_module(source, aside)  # a failure leaves the source there to be read
        shutil.rmtree(entry, ignore_errors=True)
        aside.rename(entry)
        return Module(entry)
