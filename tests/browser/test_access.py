"""Who can reach a dashboard that these tests start."""

import re
import socket
import stat
from contextlib import contextmanager
from functools import partial
from http.client import HTTPConnection
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from types import SimpleNamespace
from urllib.parse import urlsplit
from urllib.request import urlopen

import pytest
import uvicorn
from playwright.sync_api import expect
from starlette.responses import HTMLResponse

from eacop.experiments import control
from eacop.storage import access
from support.commands import eacop
from support.dashboard import dashboard, settle, visit
from support.shared import ROOT
from support.workspaces import eventually, without_logger

TRY_WEBSOCKET = """url => new Promise(done => {
    const socket = new WebSocket(url.replace('http', 'ws') + '/_stcore/stream', ['streamlit']);
    socket.onopen = () => done('open');
    socket.onerror = () => done('refused');
})"""


@pytest.fixture(scope="module")
def shared(shared_workspace):
    with dashboard(without_logger(shared_workspace).home, "--host", "0.0.0.0") as server:
        yield server


@contextmanager
def gate(home):
    """The dashboard's gate before an empty page, which starts and loads in a fraction of the time."""
    token = access.token.__wrapped__(home)  # as a new process reads it
    config = uvicorn.Config(access.Gate(HTMLResponse(""), home, token), lifespan="off", log_config=None)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url, running = f"http://127.0.0.1:{listener.getsockname()[1]}", uvicorn.Server(config)
        (thread := Thread(target=running.run, args=[[listener]])).start()
        try:
            yield SimpleNamespace(url=url, address=f"{url}/?token={token}")
        finally:
            running.should_exit = running.force_exit = True
            thread.join()


def status(server, path, method="GET", **headers):
    connection = HTTPConnection("127.0.0.1", urlsplit(server.url).port, timeout=60)
    connection.request(method, path, headers=headers)
    code = connection.getresponse().status
    connection.close()
    return code


def sign_in(page, secret, label="Password"):
    page.get_by_label(label).fill(secret)
    page.get_by_role("button", name="Sign in").click()


def test_by_default_it_listens_on_loopback_and_calls_nobody_else(server, page):
    assert server.url.startswith("http://127.0.0.1:")
    requested = set()
    page.on("request", lambda request: requested.add(request.url))
    visit(page, f"{server.url}/problems")
    page.get_by_role("link", name="Launch").click()
    expect(page.get_by_role("heading", name="Launch a study")).to_be_visible()
    assert page.evaluate(TRY_WEBSOCKET, server.url) == "open"
    page.goto(page.get_by_role("link", name="Help").get_attribute("href"))
    assert page.locator("main img").first.evaluate("picture => picture.naturalWidth") > 0
    assert [url for url in requested if not url.startswith((server.url, "data:", "blob:"))] == []


def test_the_help_has_every_page_of_the_manual_and_each_link_leads_to_a_heading(server):
    pages = {}
    for path in (ROOT / "docs").glob("*.md"):
        with urlopen(server.address.replace("/?", f"/help/{path.name}?")) as response:
            pages[path.name] = response.read().decode()
    for name, page in pages.items():
        links = re.findall(r'<a href="(?!https?:|/)([^"#]*)#?([^"]*)"', page)
        assert {target or name for target, _ in links} == set(pages)
        for target, anchor in links:
            assert not anchor or f'id="{anchor}"' in pages[target or name]
    for path in ("missing.md", "__init__.py", "images/missing.png"):
        assert status(server, f"/help/{path}?{urlsplit(server.address).query}") == 404


def test_a_page_of_another_origin_can_neither_connect_nor_frame_it(server, page, tmp_path):
    (tmp_path / "index.html").write_text(f'<iframe src="{server.url}"></iframe>')
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as other:
        Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}")
        other.shutdown()
    assert page.evaluate(TRY_WEBSOCKET, server.url) == "refused"
    assert page.frames[1].locator("#root").count() == 0


def test_another_host_name_is_refused(server, page):
    rebound = server.url.replace("127.0.0.1", "elsewhere.test")
    assert page.goto(rebound).status == 403
    assert page.evaluate(TRY_WEBSOCKET, rebound) == "refused"


def test_without_the_token_nothing_but_the_health_check_is_answered(server, page):
    assert status(server, "/_stcore/health") == 200
    for path in ("/", "/methods", "/_stcore/host-config", "/media/a.csv", "/help/data.md", "/favicon.png"):
        assert (
            status(server, path)
            == status(server, f"{path}?token=")
            == status(server, f"{path}?token=%C3%A9")
            == 401
        )
    assert status(server, "/_stcore/upload_file/a/b", "PUT") == 401
    assert stat.S_IMODE(server.log.stat().st_mode) == 0o600

    (name,) = (cookie["name"] for cookie in page.context.cookies() if cookie["name"].startswith("eacop"))
    assert status(server, "/", Cookie=f"{name}=made.up") == 401
    page.context.clear_cookies()
    page.goto(f"{server.url}/launch?problem=lm/01")
    assert page.evaluate(TRY_WEBSOCKET, server.url) == "refused"
    sign_in(page, "a guess", "Address or token")
    expect(page.get_by_role("alert")).to_have_text("That is not the token.")
    sign_in(page, server.address, "Address or token")
    expect(page.get_by_text("Branin", exact=True)).to_be_visible()


def test_a_sign_in_and_a_sign_out_outlast_a_restart_and_spare_other_workspaces(server, page, tmp_path):
    def passes(where, cookies):
        return status(where, "/", Cookie="; ".join(f"{c['name']}={c['value']}" for c in cookies)) == 200

    with gate(tmp_path) as first:
        page.goto(first.address)
        ended = page.context.cookies()
        assert page.request.post(f"{first.url}/sign-out").ok
        assert not passes(first, ended)
        page.goto(first.address)
        assert page.url == f"{first.url}/"
    with gate(tmp_path) as second:
        page.goto(f"{second.url}/problems".replace("127.0.0.1", "localhost"))
        assert page.url == f"{second.url}/problems"
        assert not passes(second, ended)
        assert passes(server, page.context.cookies())
        (ours,) = (
            cookie for cookie in page.context.cookies() if cookie not in ended and "eacop" in cookie["name"]
        )
        assert ours["expires"] > 0  # or closing the browser would end it


def test_beyond_loopback_nothing_but_the_health_check_comes_before_the_password(shared, page):
    assert status(shared, "/_stcore/health") == 200
    assert status(shared, "/_stcore/host-config") == 401
    assert status(shared, "/help/dashboard.md") == 401
    assert status(shared, "/_stcore/upload_file/a/b", "PUT") == 401
    page.goto(f"{shared.url}/launch?problem=lm/01")
    assert page.evaluate(TRY_WEBSOCKET, shared.url) == "refused"
    sign_in(page, "a guess")
    expect(page.get_by_role("alert")).to_have_text("That is not the password.")

    sign_in(page, re.search(r"Password: (\S+)", shared.log.read_text())[1])
    settle(page)
    expect(page.get_by_role("heading", name="Launch a study")).to_be_visible()
    expect(page.get_by_text("Branin", exact=True)).to_be_visible()

    (ticket,) = (f"{c['name']}={c['value']}" for c in page.context.cookies() if "password" in c["name"])
    assert status(shared, "/_stcore/host-config", Cookie=ticket) == 200
    with page.context.new_page() as other_tab:
        visit(other_tab, f"{shared.url}/launch")
        page.get_by_role("link", name="Sign out").click()
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("Password")).to_be_visible()
        expect(other_tab.get_by_label("Password")).to_be_visible()
        sign_in(other_tab, re.search(r"Password: (\S+)", shared.log.read_text())[1])
        expect(other_tab.get_by_role("heading", name="Launch a study")).to_be_visible()
    assert status(shared, "/_stcore/host-config", Cookie=ticket) == 401


def test_a_study_outlives_the_dashboard_that_launched_it(shared, shared_workspace, page):
    """The last test that uses this dashboard."""
    page.goto(f"{shared.url}/launch?problem=lm/40&method=eacop&launch_runs=1&launch_max_evals=1e9")
    sign_in(page, re.search(r"Password: (\S+)", shared.log.read_text())[1])
    page.get_by_role("button", name="Launch").click()
    page.wait_for_url("**/progress?study=*")
    shared.process.kill()
    shared.process.wait()
    before = control.status(shared_workspace, "My study").evaluations
    eventually(lambda: control.status(shared_workspace, "My study").evaluations > before)
    control.cancel(shared_workspace, "My study")


def test_a_chosen_password_is_enforced_and_never_printed(tmp_path, page):
    with dashboard(tmp_path / "home", env={"EACOP_PASSWORD": "sésame ouvre-toi"}) as server:
        assert status(server, f"/help/dashboard.md?token={access.token(server.home)}") == 401
        page.goto(f"{server.url}/sign-in?next=//elsewhere.test/")
        page.route("**/static/**", lambda route: route.abort())  # Streamlit need not start
        sign_in(page, "sésame ouvre-toi")
        expect(page.locator("#root")).to_be_attached()
        assert page.url.startswith(f"{server.url}/")
        assert "ouvre" not in server.log.read_text()


def test_a_busy_port_is_explained(server):
    said = eacop("dashboard", "--port", urlsplit(server.url).port, code=1)
    assert "--port" in said
    assert said.count("\n") == 1
