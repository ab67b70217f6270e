"""Tables, JSON, files, plots and the progress bar."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import click

from fpgen.runtime.results.base import Result
from fpgen.runtime.results.storage import check_destination
from fpgen.runtime.support import FpgenError, progress
from fpgen.runtime.support.files import destination, replacing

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
        if self.plot:
            destination(self.plot, _PLOT_FORMATS, "plot to")

    def deliver(self, result: Result) -> None:
        """Prints first, so that a file that cannot be written does not lose the result."""
        if self.as_json:
            click.echo(json.dumps(result.to_dict(), allow_nan=False))
        else:
            click.echo("\n".join(result._lines(limit=None)))
        for note in result._note_lines():
            click.echo(note, err=self.as_json)
        if self.out:
            result.save(self.out)
        if self.plot:
            _save_plot(result, self.plot.expanduser())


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
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console  # slow to import
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        line = bar.add_task("Working", total=None)

        def show(task: str, done: float, total: float | None) -> None:
            new = task != bar.tasks[0].description
            bar.update(line, description=task, completed=done, total=total, refresh=new)

        with progress.listening(show):
            yield
