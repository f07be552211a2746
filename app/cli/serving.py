"""Commands that serve pages: the dashboard, and MLflow's own."""

from contextlib import closing, suppress
from typing import Annotated

import typer

from eacop import storage
from eacop.app.cli.console import err, say
from eacop.processes import warm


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

    The address that it opens and prints holds a token, which signs your browser in. If EACOP_PASSWORD is
    set, it asks for that instead. Beyond loopback it asks for a password, if need be one that it prints.
    """
    with warm.keeping(warm.FOR_EQUATIONS + warm.FOR_ANY_METHOD, renew=True):
        from eacop.app.web.server.serve import serve

        serve(host, port, browser)


def mlflow(
    name: Annotated[str | None, typer.Argument(help="A study to open. By default the newest.")] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="By default the first free port from 5000.")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the pages in your browser.")] = True,
) -> None:
    """Open MLflow's own pages on the workspace. The token in their address signs your browser in."""
    from eacop.experiments import control
    from eacop.storage import access
    from eacop.storage.mlflow import connection, history, own_pages

    with closing(storage.Workspace.open()) as workspace, suppress(KeyboardInterrupt):
        asked = control.list_studies(workspace) if name is None else [control.info(workspace, name)]
        logged = history.experiments(workspace)
        experiment_id = next((logged[study.name] for study in asked if study.name in logged), None)
        if name is not None and experiment_id is None:
            err.print(f"No run of {asked[0].name} is in MLflow yet.")

        def announce(pages: str, remark: str) -> None:
            url = own_pages.link(pages, experiment_id)
            if not connection.is_server(workspace):
                access.keep_output_private()
            say(f"MLflow is at {url}  ({remark})")
            if browser:
                access.open_in_browser(url, workspace.home, wait=3)

        if (port is None or connection.is_server(workspace)) and (pages := own_pages.address(workspace)):
            announce(pages, "it was running already")
            return
        err.print("Starting MLflow, which takes a few seconds.")
        with own_pages.serving(workspace, port) as (pages, wait):
            announce(pages, "Ctrl-C closes it")
            wait()
