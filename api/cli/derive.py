"""`fpgen derive`."""

import json
from pathlib import Path

import click

from fpgen.runtime.support import FpgenError
from fpgen.runtime.support.files import replacing

from . import options
from .models import open_model, read_model


@click.command("derive")
@options.model
@click.option("--latex", is_flag=True, help="Print LaTeX.")
@options.as_json
@click.option("--out", type=click.Path(path_type=Path), help="Also write the output to a file.")
def command(
    model: Path,
    values: dict[str, float],
    averaging: str | None,
    latex: bool,
    as_json: bool,
    out: Path | None,
) -> None:
    """Show each step to the averaged equations, and exact formulas. Parameters stay symbolic."""
    if out and (out.is_dir() or out.suffix == ".py"):
        raise click.UsageError(f"--out must name a text file to write, not {out}.")
    if model.is_dir():
        manifest = open_model(model, averaging, values)._system.manifest
        forms = {"text": manifest.equations, "latex": manifest.latex}
    else:
        from fpgen.symbolic.derivation import derive
        from fpgen.symbolic.display import Joined  # a built module needs no SymPy

        if values:
            raise click.UsageError("derive keeps the parameters symbolic: leave out --set.")
        derivation = derive(read_model(model), averaging or "auto")
        shown_together = Joined(derivation, derivation.exact())
        forms = {"text": str(shown_together), "latex": shown_together.latex()}
    shown = json.dumps(forms) if as_json else forms["latex" if latex else "text"]
    click.echo(shown)
    if out:
        try:
            with replacing(out) as stream:
                stream.write(f"{shown}\n".encode())
        except OSError as error:
            raise FpgenError(f"Cannot write {out}: {error.strerror}.") from None
