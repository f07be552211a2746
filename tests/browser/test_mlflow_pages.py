"""`eacop mlflow`, and what MLflow's own pages then show."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

import psutil
import pytest
from playwright.sync_api import expect

from eacop import InputError
from eacop.experiments import Study
from eacop.storage import Workspace, access
from eacop.storage.mlflow import connection, own_pages
from support.commands import EACOP
from support.databases import UNDER_WINE
from support.pages import Tab, pages_of
from support.workspaces import eventually, run_in_process


@pytest.fixture(scope="module")
def command(shared_workspace):
    """The running command, with the address that it printed and the processes that it started."""
    study = Study("linked", ["Booth"], ["eacop", "de"], runs=2, max_evals=200)
    run_in_process(shared_workspace, study, mlflow=True)
    arguments = [*EACOP, "mlflow", "linked", "--port", "0", "--no-browser"]
    variables = os.environ | {"EACOP_HOME": str(shared_workspace.home), "MLFLOW_DISABLE_TELEMETRY": "false"}
    with subprocess.Popen(arguments, env=variables, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = re.search(r"MLflow is at (\S+)", process.stdout.readline())[1]
            started = psutil.Process(process.pid).children(recursive=True)
            yield SimpleNamespace(process=process, address=address, started=started)
        finally:
            process.kill()


def test_it_has_one_port_on_loopback_and_no_telemetry(command, shared_workspace):
    sockets = [each for process in command.started for each in process.net_connections()]
    if not UNDER_WINE:  # where sockets have no owner
        assert {each.laddr for each in sockets} == {("127.0.0.1", urlsplit(command.address).port)}
    assert {process.environ()["MLFLOW_DISABLE_TELEMETRY"] for process in command.started} == {"true"}
    assert not any(access.token(shared_workspace.home) in " ".join(p.cmdline()) for p in command.started)


def test_it_answers_only_to_the_token(command, shared_workspace):
    address, token = urlsplit(own_pages.address(shared_workspace)), access.token(shared_workspace.home)
    assert command.address.startswith(address.geturl())

    def status(path, body=None, **headers):
        with closing(HTTPConnection(address.netloc, timeout=60)) as server:
            headers["Content-Type"] = "application/json"
            server.request("POST" if body else "GET", path, body and json.dumps(body), headers)
            return server.getresponse().status

    with connection.connect(shared_workspace) as client:
        experiment = client.create_experiment("precious")
        delete = "/api/2.0/mlflow/experiments/delete", {"experiment_id": experiment}
        for path in ("/", "/get-artifact?path=a", "/graphql", "/ajax-api/2.0/mlflow/experiments/search"):
            assert status(path) == status(f"{path}{'&' if '?' in path else '?'}token=wrong") == 401
        assert status(*delete) == status(*delete, Authorization="Bearer wrong") == 401
        assert client.get_experiment(experiment).lifecycle_stage == "active"
        assert status(f"/?{address.query}") == status(*delete, Authorization=f"Bearer {token}") == 200
        assert client.get_experiment(experiment).lifecycle_stage == "deleted"


def test_history_links_to_a_runs_page_and_a_study_carries_its_ranking(command, page, shared_workspace):
    with pages_of(shared_workspace):
        link = Tab("/history?study=linked").tick(0).find("Open in MLflow", "link_button")
    hosts = set()
    page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    page.goto(link.proto.url)
    expect(page.get_by_text("parameter.x2")).to_be_attached()
    page.goto(command.address)
    expect(page.get_by_text("4 matching runs")).to_be_visible()
    expect(page.get_by_text("Mean rank")).to_be_attached()
    expect(page.get_by_text("max_evals = 200")).to_be_attached()
    assert hosts - {None} == {"127.0.0.1"}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process.")
def test_ctrl_c_ends_all_that_it_started(command, shared_workspace):
    """The last test that uses the command."""
    command.process.send_signal(signal.SIGINT)
    assert command.process.wait() == 0
    assert own_pages.address(shared_workspace) is None
    eventually(
        lambda: not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in command.started)
    )


def test_a_port_that_is_taken_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="is in use"):
        own_pages.serving(Workspace(tmp_path), taken.getsockname()[1]).__enter__()


def test_a_link_to_a_tracking_server_holds_no_credentials(tmp_path):
    pages = own_pages.address(Workspace(tmp_path, tracking_uri="https://me:secret@example.org/mlflow/"))
    expected = "https://example.org/mlflow/#/experiments/3/runs/abc?workflowType=machine_learning"
    assert own_pages.link(pages, "3", "abc") == expected
