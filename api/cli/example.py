"""`fpgen example`."""

import ast
import json
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path

import click

from fpgen.runtime.support import FpgenError, check_choice
from fpgen.runtime.support.files import replacing

from . import options


@click.command("example")
@click.argument("name", required=False)
@options.as_json
def command(name: str | None, as_json: bool) -> None:
    """List the examples, or write NAME.py and its data into this folder."""
    files = {file.name: file for file in resources.files("fpgen.examples").iterdir()}
    examples = {
        key.removesuffix(".py"): file
        for key, file in sorted(files.items())
        if key.endswith(".py") and not key.startswith("_")
    }
    if name is None:
        titles = {key: _title(file) for key, file in examples.items()}
        width = max(map(len, titles)) + 2
        lines = [f"{key:{width}}{title}" for key, title in titles.items()]
        click.echo(json.dumps(titles) if as_json else "\n".join(lines))
        return
    model = examples[check_choice("example", name.removesuffix(".py"), examples, FpgenError)]
    source = model.read_text(encoding="utf-8")
    data = [file for key, file in sorted(files.items()) if f'"{key}"' in source]
    written = _copy([model, *data])
    click.echo(json.dumps({"files": written}) if as_json else f"Wrote {', '.join(written)}.")


def _title(example: Traversable) -> str:
    docstring = ast.get_docstring(ast.parse(example.read_text(encoding="utf-8"))) or ""
    return docstring.partition("\n")[0]


def _copy(files: list[Traversable]) -> list[str]:
    """Writes all of them, or none if that would replace a file of the user's."""
    contents = {Path(file.name): file.read_bytes() for file in files}
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise FpgenError(f"{path} is here already, and differs. Move it, or change folder.")
    for path, content in contents.items():
        with replacing(path) as stream:
            stream.write(content)
    return [path.name for path in contents]
