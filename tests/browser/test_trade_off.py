"""Only a browser can click on a point of a chart."""

from playwright.sync_api import expect

from eacop.experiments import control
from support.dashboard import settle, visit
from support.model_files import write
from support.workspaces import in_process

TANK = """
    name = "Tank"
    states = { V = 0 }
    constants = { V_max = 1 }
    rates = { V = "u" }
    [control]
    steps = 1
    end_time = 1
    maximize = "V"
    end_constraints = ["V <= V_max"]
    inputs = { u = [0, 9] }
"""


def test_a_click_on_a_point_shows_its_recipe(page, server, served, tmp_path):
    with in_process():
        name = control.submit_planned(
            served, f"{write(tmp_path, {'tank.toml': TANK})}:V_max=2 3 4", "control"
        )
    try:
        visit(page, f"{server.url}/compare?study={name}")
        for place in (1, 2, 1):
            point = page.locator(".js-plotly-plot").first.locator(".scatterlayer .point").nth(place)
            point.click(force=True, delay=100)  # Plotly listens on a layer above the points
            expect(page.get_by_role("heading", name=f"Tank (V_max = {place + 2})")).to_be_visible()
            settle(page)
        page.reload()
        expect(page.get_by_role("heading", name="Tank (V_max = 3)")).to_be_visible()
    finally:
        control.delete_study(served, name)
