"""`fpgen build`."""

import json
from pathlib import Path

import click

from fpgen.codegen.export import export, package_name

from . import options
from .models import open_model
from .output import progress_bar


@click.command("build")
@options.model
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="generated",
    show_default=True,
    help="The folder in which the module gets a folder of its own.",
)
@options.as_json
def command(
    model: Path, values: dict[str, float], averaging: str | None, out: Path, as_json: bool
) -> None:
    """Write a compiled module that loads without SymPy or a compiler."""
    with progress_bar():
        compiled = open_model(model, averaging, values)
    folder = out / package_name(model.absolute().stem)
    export(compiled._system.module, compiled.parameters, folder)
    if as_json:
        click.echo(json.dumps({"module": str(folder), "parameters": compiled.parameters}))
    else:
        click.echo(f"Built {folder}. Open it with fpgen.load({str(folder)!r}).")
