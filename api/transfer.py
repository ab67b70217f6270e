"""Brings a module to a process or a machine that cannot use the original extension."""

import json
from pathlib import Path
from typing import Any

from fpgen.runtime.module.loader import Module
from fpgen.runtime.module.manifest import Source
from fpgen.runtime.support import BuildError


def from_source(source: Source) -> Module:
    """The module for this machine, compiled once and then kept in the cache."""
    from fpgen.codegen.cache import cached_module

    return cached_module(json.dumps(source.manifest.to_json(), sort_keys=True), lambda: source)


def _receive(folder: Path, source: Source) -> Module:
    """The sender's folder if this process can see and run it; else a build of its own."""
    try:
        module = Module(folder)
    except BuildError:
        return from_source(source)
    # The name follows the code alone, so two structures with other matrices can share it.
    same = module.source.fingerprint() == source.fingerprint()
    return module if same else from_source(source)


def send(module: Module) -> tuple[Any, ...]:
    """How `copyreg` passes a module to a worker: its source travels with it."""
    return _receive, (module.folder.absolute(), module.source)
