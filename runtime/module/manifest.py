"""The description that is stored beside a built module."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from ..support.errors import BuildError
from ..support.files import replacing

FORMAT = 1
MANIFEST = "manifest.json"
_UNSEALED = ("seal", "values", "python", "cpu")


@dataclass(frozen=True)
class Source:
    """All that is needed to compile a module on any machine: its files, and facts about it."""

    files: Mapping[str, str]
    manifest: Mapping[str, Any]


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of the module in `folder`."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        version, _ = int(manifest["format"]), manifest["name"]
    except (FileNotFoundError, NotADirectoryError):
        raise BuildError(
            f"{folder} is not a built module: it has no {MANIFEST}. "
            "Build one with: python -m fpgen build MODEL.py"
        ) from None
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise BuildError(f"{path} is damaged ({error}). Build the module again.") from None
    if version > FORMAT:
        raise BuildError(
            f"{folder} has the newer format {version}; this fpgen reads up to {FORMAT}. Upgrade it."
        )
    if manifest.get("seal") != _seal(manifest):
        raise BuildError(f"{path} is damaged or was edited. Build the module again.")
    return dict(manifest)


def write_manifest(folder: Path, manifest: Mapping[str, Any]) -> None:
    """Replaces the manifest in one step."""
    with replacing(folder / MANIFEST) as stream:
        stream.write(json.dumps({**manifest, "seal": _seal(manifest)}, indent=1).encode())


def _seal(manifest: Mapping[str, Any]) -> str:
    """A checksum of what the kernels rely on: a wrong width there could crash the process."""
    layout = {key: value for key, value in manifest.items() if key not in _UNSEALED}
    return sha256(json.dumps(layout, sort_keys=True).encode()).hexdigest()
