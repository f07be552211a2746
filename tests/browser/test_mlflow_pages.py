"""`eacop mlflow`, and what MLflow's own pages then show."""

import os
import re
import signal
import socket
import subprocess
from urllib.parse import urlparse

import psutil
import pytest
from playwright.sync_api import expect

from eacop import InputError
from eacop.experiments import Study
from eacop.storage import Workspace
from eacop.storage.mlflow import own_pages
from support.dashboard import EACOP, dashboard, tick, visit
from support.workspaces import eventually, run_study


def test_history_links_to_a_runs_page_and_a_study_carries_its_ranking(page, shared_workspace):
    run_study(shared_workspace, Study("linked", ["Booth"], ["eacop", "de"], runs=2, max_evals=200))
    command = [*EACOP, "mlflow", "linked", "--port", "0", "--no-browser"]
    environment = {
        **os.environ,
        "EACOP_HOME": str(shared_workspace.home),
        "MLFLOW_DISABLE_TELEMETRY": "false",
    }
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            study_page = re.search(r"MLflow is at (\S+)", server.stdout.readline())[1]
            started = psutil.Process(server.pid).children(recursive=True)
            assert {each.laddr.ip for p in started for each in p.net_connections()} == {"127.0.0.1"}
            assert {p.environ()["MLFLOW_DISABLE_TELEMETRY"] for p in started} == {"true"}

            with dashboard(shared_workspace.home) as ours:
                visit(page, f"{ours.url}/history?study=linked")
                tick(page, 0)
                run_page = page.get_by_role("link", name="Open in MLflow").get_attribute("href")
            hosts = set()
            page.on("request", lambda request: hosts.add(urlparse(request.url).hostname))
            page.goto(run_page)
            expect(page.get_by_text("parameter.x2")).to_be_attached()
            page.goto(study_page)
            expect(page.get_by_text("4 matching runs")).to_be_visible()
            expect(page.get_by_text("Mean rank")).to_be_attached()
            expect(page.get_by_text("max_evals = 200")).to_be_attached()
            assert hosts - {None} == {"127.0.0.1"}
        finally:
            server.send_signal(signal.SIGINT)
    assert server.returncode == 0
    assert own_pages.address(shared_workspace) is None
    eventually(lambda: not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in started))


def test_a_port_that_is_taken_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="is in use"):
        own_pages.serving(Workspace(tmp_path), taken.getsockname()[1]).__enter__()


def test_a_link_to_a_tracking_server_holds_no_credentials(tmp_path):
    pages = own_pages.address(Workspace(tmp_path, tracking_uri="https://me:secret@example.org/mlflow/"))
    expected = "https://example.org/mlflow/#/experiments/3/runs/abc?workflowType=machine_learning"
    assert own_pages.link(pages, "3", "abc") == expected
