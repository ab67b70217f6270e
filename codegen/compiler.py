"""Compiles a module's source in a folder, with Cython and setuptools in a child process."""

import errno
import importlib.machinery
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from fpgen.runtime.module.manifest import Source, write_manifest
from fpgen.runtime.support import BuildError
from fpgen.runtime.support.machine import python_tag

from . import toolchain
from .compile_script import UNSAFE_ARITHMETIC

_SCRIPT = Path(__file__).with_name("compile_script.py")


def compile_module(source: Source, folder: Path) -> None:
    """Fills the empty `folder` with the source, the extension and, last, the manifest."""
    compiler = toolchain.compiler_command()
    if compiler and shutil.which(compiler[0]) is None:
        raise BuildError(
            f"No C compiler: {compiler[0]!r} was not found. {toolchain.INSTALL_HINT}, "
            "or set CC to a compiler that exists."
        )
    for name, content in source.files.items():
        (folder / Path(name).name).write_bytes(content.encode())
    name = source.manifest.name
    for flags in toolchain.flag_sets():
        # -P: a user's file named like a library must not shadow it.
        command = [sys.executable, "-P", str(_SCRIPT), name, json.dumps(flags)]
        done = subprocess.run(
            command,
            cwd=folder,
            env=toolchain.environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode == 0:
            shutil.rmtree(folder / "build")
            extension = name + importlib.machinery.EXTENSION_SUFFIXES[0]
            stored = [*source.files, extension]
            manifest = replace(
                source.manifest,
                sources=list(source.files),
                extension=extension,
                checksums={x: sha256((folder / x).read_bytes()).hexdigest() for x in stored},
                python=python_tag(),
                cpu=toolchain.features_needed(),
                flags=flags,
            )
            write_manifest(folder, manifest)
            return
        output = done.stdout + done.stderr
        if UNSAFE_ARITHMETIC in output:
            raise BuildError(
                f"The compiler {' '.join(compiler)!r} made code with unsafe arithmetic, as "
                "-ffast-math does. Take that option out of CC, CFLAGS or the compiler's wrapper."
            )
        if "No space left" in output or "File too large" in output:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    raise BuildError(
        f"Compiling {folder / name}.pyx failed. Check that the compiler works and that Python's "
        f"headers are installed (python3-dev on Debian). The output ends:\n{output[-3000:]}"
    )
