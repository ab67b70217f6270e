"""`fpgen cache`."""

import json

import click

from fpgen.codegen import cache

from . import options


@click.group("cache")
def command() -> None:
    """Inspect or empty the cache of compiled models."""


@command.command()
@options.as_json
def info(as_json: bool) -> None:
    """Show where the cache is and how full."""
    sizes = cache.entries()
    facts = {
        "folder": str(cache.cache_folder()),
        "modules": len(sizes),
        "bytes": sum(sizes.values()),
        "limit": cache.size_limit(),
    }
    click.echo(json.dumps(facts) if as_json else summary())


@command.command()
@options.as_json
def clear(as_json: bool) -> None:
    """Remove the modules that fpgen cached, and nothing else."""
    removed, folder = cache.trim(0), str(cache.cache_folder())
    facts = {"folder": folder, "removed": removed}
    click.echo(json.dumps(facts) if as_json else f"Removed {removed} module(s) from {folder}.")


def summary() -> str:
    """The cache in one line."""
    sizes = cache.entries()
    used = f"{sum(sizes.values()) / 1e6:.1f} of {cache.size_limit() / 1e6:g} MB"
    return f"{cache.cache_folder()}: {len(sizes)} module(s), {used}"
