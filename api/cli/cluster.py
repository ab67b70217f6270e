"""The connection that `--scheduler` asks for."""

from typing import Any

import click

_CONNECT_SECONDS = 10


def connect(context: click.Context, _option: click.Parameter, address: str | None) -> Any:
    """A Dask client that closes with the command; None without an address."""
    if address is None:
        return None
    try:
        from distributed import Client
    except ImportError:
        raise click.BadParameter("this needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise click.BadParameter(f"no Dask scheduler answers at {address}: {error}") from None
    return context.with_resource(client)
