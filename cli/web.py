"""`ionodb web`."""

from typing import Annotated

import typer

from .options import Config, Db, locate
from .output import say

commands = typer.Typer()


@commands.command()
def web(
    db: Db = None,
    config: Config = None,
    host: Annotated[
        str, typer.Option("--host", metavar="ADDRESS", help="Where to listen. 0.0.0.0 is every network.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option("--port", metavar="NUMBER", min=0, max=65535, help="The port. With 0, any free one.")
    ] = 8000,
) -> None:
    """Publish the archive, read-only: web pages, Madrigal's services and HAPI.

    There is no login. By default only this machine can reach it, on port 8000. Ctrl-C stops it.
    """
    from ..web.server import serve

    database, settings = locate(db, config)
    serve(database, settings, host, port, lambda url: print(f"Serving {url}", flush=True), say)
