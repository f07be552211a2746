"""The `dashboard` command."""

from typing import Annotated

import typer


def dashboard(
    host: Annotated[
        str, typer.Option(help="Address to listen on. Beyond loopback, a password is required.")
    ] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="By default the first free port from 8501.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the dashboard in your browser.")] = True,
) -> None:
    """Open the dashboard. Plain `eacop` does the same.

    The password is taken from EACOP_PASSWORD, or else generated and printed.
    """
    from eacop.app.web.server.serve import serve

    serve(host, port, browser)
