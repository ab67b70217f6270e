"""A built module, loaded into this process."""

import importlib.util
from hashlib import sha256
from pathlib import Path
from types import ModuleType

import numpy as np

from ..support import BuildError
from ..support.machine import cpu_features, python_tag
from . import native
from .manifest import Source, read_manifest


class UnusableExtension(BuildError):
    """The extension cannot run here, but its `source` is whole and can be compiled again."""

    def __init__(self, message: str, source: Source) -> None:
        super().__init__(message)
        self.source = source


class Module:
    """The kernels of one model. Once loaded, it no longer needs its folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = manifest = read_manifest(folder)
        try:
            files = {name: self._read(name).decode() for name in manifest.sources}
            self.source = Source(files, manifest)
            extension = self._import()
            # One more than the kernels read, so that the array is never empty.
            self.value_count = len(manifest.parameters) + len(manifest.constants) + 1
            stored = manifest.stored_tables
            self.tables = {name: np.array(table, dtype=float) for name, table in stored.items()}
            self.lanes = int(extension.LANE_COUNT)
            self.fields = {
                name: native.Field(extension.ADDRESSES[name], self.value_count, *widths)
                for name, widths in manifest.fields.items()
            }
            self.simulators = {
                name: native.Simulator(extension.ADDRESSES[name], self.value_count, width)
                for name, width in manifest.simulators.items()
            }
        except (KeyError, TypeError, AttributeError) as error:
            raise BuildError(f"The manifest in {folder} is damaged ({error!r}).") from None

    def _read(self, name: str) -> bytes:
        path = self.folder / Path(name).name
        try:
            content = path.read_bytes()
        except OSError as error:
            raise BuildError(f"{path} cannot be read ({error.strerror}). Build it again.") from None
        if sha256(content).hexdigest() != self.manifest.checksums[name]:
            raise BuildError(f"{path} is damaged or was edited. Build the module again.")
        return content

    def _import(self) -> ModuleType:
        manifest = self.manifest
        missing = sorted(set(manifest.cpu) - set(cpu_features()))
        try:
            if manifest.python != python_tag():
                raise BuildError(f"{self.folder} was built for another Python or platform.")
            if missing:
                raise BuildError(f"{self.folder} needs {', '.join(missing)}, which this CPU lacks.")
            self.binary = self._read(manifest.extension)
            path = (self.folder / Path(manifest.extension).name).absolute()
            spec = importlib.util.spec_from_file_location(manifest.name, path)
            if spec is None or spec.loader is None:
                raise BuildError(f"{path} is not an extension of this Python.")
            extension = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(extension)
        except (BuildError, ImportError) as error:
            raise UnusableExtension(str(error), self.source) from None
        return extension
