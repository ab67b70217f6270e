"""The program: its commands, and how it ends on a mistake."""

import sys
import warnings

import click

from fpgen.runtime.results.printing import wrapped
from fpgen.runtime.support import FpgenError
from fpgen.runtime.support.errors import EarlyWarning, ValidityWarning
from fpgen.runtime.support.version import VERSION

from . import (
    build,
    cache,
    check,
    derive,
    design,
    doctor,
    example,
    fatigue,
    rare,
    report,
    response,
    simulate,
    solve,
    sweep,
    uncertain,
)


@click.group(
    context_settings={"help_option_names": ["-h", "--help"]},
    commands=[
        example.command,
        derive.command,
        build.command,
        solve.command,
        simulate.command,
        rare.command,
        response.command,
        fatigue.command,
        check.command,
        sweep.command,
        design.command,
        uncertain.command,
        report.command,
        doctor.command,
        cache.command,
    ],
)
@click.version_option(VERSION, prog_name="fpgen")
def program() -> None:
    """First-passage reliability of randomly excited systems.

    MODEL is a Python file that defines `model`, which is executed, or a built module's folder.
    """


def main(arguments: list[str] | None = None) -> None:
    """Runs a command. A user's mistake ends with status 2 and a message, not a traceback."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ValidityWarning)  # results show them as notes
            warnings.simplefilter("default", EarlyWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            program.main(arguments, prog_name="fpgen", standalone_mode=False)
    except FpgenError as error:
        click.echo(wrapped(f"Error: {error}"), err=True)
        sys.exit(2)
    except MemoryError:
        click.echo("Error: Out of memory. Ask for fewer times, points or paths.", err=True)
        sys.exit(2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        click.echo(f"Error: {place}{error.strerror or error}.", err=True)
        sys.exit(2)
    except click.ClickException as error:
        error.show()
        sys.exit(2)
    except click.Abort:
        click.echo("Interrupted.", err=True)
        sys.exit(130)
