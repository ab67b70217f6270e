"""Tables, JSON, files, plots and the progress bar."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import click
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from fpgen.errors import FpgenError
from fpgen.runtime import progress
from fpgen.runtime.files import replacing
from fpgen.runtime.results.base import Result
from fpgen.runtime.results.storage import check_destination

_PLOT_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg")


@dataclass(frozen=True)
class Output:
    """Where a result goes. The destinations are checked before any work is done."""

    as_json: bool = False
    out: Path | None = None
    plot: Path | None = None

    def __post_init__(self) -> None:
        if self.out:
            check_destination(self.out)
        if self.plot and self.plot.suffix.lower() not in _PLOT_FORMATS:
            raise FpgenError(f"Cannot plot to {self.plot}: end it with {', '.join(_PLOT_FORMATS)}.")
        if self.plot and not self.plot.parent.is_dir():
            raise FpgenError(f"Cannot plot to {self.plot}: its folder does not exist.")

    def deliver(self, result: Result) -> None:
        """Prints first, so that a file that cannot be written does not lose the result."""
        if self.as_json:
            click.echo(json.dumps(result.to_dict(), allow_nan=False))
        else:
            print_table(result)
        for note in result.notes:
            click.echo(f"Note: {note}", err=self.as_json)
        if self.out:
            result.save(self.out)
        if self.plot:
            _save_plot(result, self.plot)


def print_table(result: Result) -> None:
    """The result for a person to read."""
    header, *rows = result._cells(limit=None)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name in header:
        table.add_column(name, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    console.print("\n".join(result._heading()), soft_wrap=True)
    console.print(table)


def _save_plot(result: Result, path: Path) -> None:
    from matplotlib.figure import Figure  # no pyplot, so no window system is needed

    figure = Figure(figsize=(5.5, 3.6), dpi=200, layout="constrained")
    result.plot(figure.add_subplot())
    try:
        with replacing(path) as stream:
            figure.savefig(stream, format=path.suffix[1:].lower())
    except OSError as error:
        raise FpgenError(f"Cannot write {path}: {error.strerror}.") from None


@contextmanager
def progress_bar() -> Iterator[None]:
    """Shows progress on standard error, if that is a terminal."""
    console = Console(stderr=True)
    if not console.file.isatty():
        yield
        return
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        line = bar.add_task("Working", total=None)

        def show(task: str, done: float, total: float | None) -> None:
            bar.update(line, description=task, completed=done, total=total)

        with progress.listening(show):
            yield
