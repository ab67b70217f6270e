"""The files that a model is made from."""

import ast
from contextlib import suppress
from hashlib import sha256
from modulefinder import ModuleFinder
from pathlib import Path
from typing import NamedTuple

_LARGEST_SHOWN = 2**20  # bytes
# A report is handed on, so it takes in only what is named like data.
_DATA = {
    *(".csv", ".tsv", ".txt", ".dat", ".prn", ".asc", ".at2", ".mtx", ".mm", ".hb", ".rsa", ".rua"),
    *(".xlsx", ".mat", ".npy", ".npz", ".gz", ".bz2"),
}


class InputFile(NamedTuple):
    """`text` is None for a file that is binary, or too large to show."""

    name: str
    text: str | None
    size: int
    digest: str


def input_files(model: Path) -> list[InputFile]:
    """The model file, the files beside it that it imports, and the data files that they name."""
    if model.is_dir():
        return []
    folder = model.absolute().parent
    finder = ModuleFinder([str(folder)])
    with suppress(Exception):  # it reads imports that never ran, of files that may be broken
        finder.run_script(str(model.absolute()))
    imported = [vars(module)["__file__"] or "" for module in finder.modules.values()]
    scripts = [model.absolute(), *(Path(file) for file in imported if file.endswith(".py"))]
    paths = {path.relative_to(folder).as_posix(): path for path in scripts}
    for script in scripts:
        for name in _strings(script):
            with suppress(OSError, ValueError, RuntimeError):  # not every string can be a path
                places = (Path(name).expanduser(), script.parent / name)
                if found := [x for x in places if x.suffix.lower() in _DATA and x.is_file()]:
                    paths[found[0].name if Path(name).is_absolute() else name] = found[0]
    files = []
    for name, path in paths.items():
        with suppress(OSError):
            files.append(_read(name, path))
    return files


def _strings(script: Path) -> list[str]:
    """Those in its code; and of one such as "book.xlsx:Sheet", the name of the file."""
    try:
        nodes = ast.walk(ast.parse(script.read_bytes()))
    except (OSError, SyntaxError, ValueError):
        return []
    texts = [x.value for x in nodes if isinstance(x, ast.Constant) and isinstance(x.value, str)]
    return [*texts, *(text.rpartition(":")[0] for text in texts)]


def _read(name: str, path: Path) -> InputFile:
    content, text = path.read_bytes(), None
    if len(content) <= _LARGEST_SHOWN and b"\0" not in content:
        text = content.decode("utf-8-sig", errors="replace").replace("\r\n", "\n")
    return InputFile(name, text, len(content), sha256(content).hexdigest())
