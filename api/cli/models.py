"""Opens the MODEL argument."""

import importlib
import linecache
import runpy
import sys
import traceback
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

from fpgen.runtime.support import ModelError

from .slips import explained

if TYPE_CHECKING:
    from .. import CompiledModel, Diffusion, Model


def read_model(path: Path) -> "Model | Diffusion":
    """Runs a model file, which may import its neighbours, and returns its `model`."""
    if not path.is_file():
        raise ModelError(f"There is no model file {path}.")
    from .. import Diffusion, Model  # imports SymPy before the file's folder could hide it

    folder, imported = path.absolute().parent, set(sys.modules)
    sys.path.append(str(folder))
    caching, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    importlib.invalidate_caches()
    try:
        with redirect_stdout(sys.stderr):  # standard output is for the result alone
            names = runpy.run_path(str(path), run_name="fpgen_model")
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename == str(path)]
        place = f"{path}, line {own[-1].lineno}" if own else str(path)
        cause = explained(error, _statement(own[-1]) if own else "")
        raise ModelError(f"{place}: {cause}") from None
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = caching
        # Its neighbours are forgotten, so that the next reading sees any edit to them.
        for name in sys.modules.keys() - imported:
            if Path(getattr(sys.modules[name], "__file__", None) or "/").parent == folder:
                del sys.modules[name]
    model = names.get("model")
    if not isinstance(model, Model | Diffusion):
        raise ModelError(f"{path} must define `model` as an fp.Model or an fp.Diffusion.")
    return model


def _statement(frame: traceback.FrameSummary) -> str:
    """The lines of the expression that failed."""
    first = frame.lineno or 1
    lines = linecache.getlines(frame.filename)[first - 1 : frame.end_lineno or first]
    return "".join(line.partition("#")[0] for line in lines)


def open_model(path: Path, averaging: str | None, values: Mapping[str, float]) -> "CompiledModel":
    """Builds a model file, or loads a built module, with these parameter values."""
    if not path.is_dir():
        from .. import build  # a built module needs no SymPy

        return build(read_model(path), averaging or "auto").with_parameters(values)
    from .. import load

    compiled = load(path)
    built = compiled._system.manifest.averaging
    if averaging not in (None, built):
        raise ModelError(f"{path} was built with --averaging {built}. Build the model file again.")
    return compiled.with_parameters(values)
