"""The program: its commands, and how it ends on a mistake."""

import atexit
import gc
import sys
import warnings
from importlib import import_module

import click

# Each is the `command` of the module of its name. Listing them here spares `--help` their imports.
_COMMANDS = {
    "example": "List the examples, or write one into this folder.",
    "report": "The failure probability and all about it, as an HTML file.",
    "simulate": "Reliability over time, by simulating paths.",
    "rare": "The probability of a rare failure.",
    "response": "RMS responses, spectra and crossing rates.",
    "fatigue": "The fatigue life of an output.",
    "derive": "Each step to the averaged equations.",
    "solve": "Reliability over time, from the averaged equations.",
    "check": "Compare the averaged answer with simulation.",
    "sweep": "Solve over a grid or a table of parameter values.",
    "design": "Find the value of a parameter that meets a target.",
    "uncertain": "The failure probability with uncertain parameters.",
    "build": "Write a module that loads without SymPy or a compiler.",
    "doctor": "Check the compiler, and try a build.",
    "cache": "Inspect or empty the cache of compiled models.",
}
_IMPORTED_OBJECTS = 200_000  # more than NumPy, SciPy and the runtime make


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__package__}.{cmd_name}").command if cmd_name in _COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> None:
        from fpgen.runtime.results.printing import wrapped
        from fpgen.runtime.support.errors import EarlyWarning, FpgenError, ValidityWarning

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ValidityWarning)  # results show them as notes
                warnings.simplefilter("default", EarlyWarning)
                warnings.showwarning = lambda message, *_, **__: click.echo(
                    wrapped(f"Warning: {message}"), err=True
                )
                super().invoke(ctx)
        except FpgenError as error:
            click.echo(wrapped(f"Error: {error}"), err=True)
            sys.exit(2)


def _show_version(context: click.Context, _option: click.Parameter, wanted: bool) -> None:
    if wanted:
        from fpgen.runtime.support.version import VERSION

        click.echo(f"fpgen, version {VERSION}")
        context.exit()


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and exit.",
)
def program() -> None:
    """First-passage reliability of randomly excited systems.

    MODEL is a Python file that defines `model`, which is executed, or a built module's folder.
    """


def _put_off_garbage_collection() -> None:
    """Imports make many objects and no garbage, and collecting then or at exit costs 0.1 s."""
    usual = gc.get_threshold()
    gc.callbacks.append(lambda *_: gc.set_threshold(*usual))
    gc.set_threshold(_IMPORTED_OBJECTS)
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> None:
    """Runs a command. A user's mistake ends with status 2 and a message, not a traceback."""
    if arguments is None:  # the process is the program's own
        _put_off_garbage_collection()
    try:
        program.main(arguments, prog_name="fpgen", standalone_mode=False)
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
