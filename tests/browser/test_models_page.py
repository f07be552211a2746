"""The model form in a browser. tests/app/test_models_page.py has its logic."""

import re

from playwright.sync_api import expect

from support import reaction
from support.dashboard import settle, type_into, upload, visit

# Each message to the server is late, so that it is written before the answer to the last one has come.
SLOW_LINE = """
    const send = WebSocket.prototype.send;
    WebSocket.prototype.send = function (message) { setTimeout(() => send.call(this, message), window.lag) };
"""


def is_marked(page, label):
    """Whether the field has a frame of its own."""
    return page.get_by_label(label, exact=True).evaluate(
        "field => getComputedStyle(field.closest('[data-testid$=RootElement]')).outlineStyle == 'solid'"
    )


def test_a_fault_is_framed_proposals_stay_proposals_and_the_model_is_drawn_and_saved(server, page):
    page.add_init_script(SLOW_LINE)
    visit(page, f"{server.url}/models?new=fit")
    upload(page, "Data file", {"kinetics.xlsx": reaction.workbook()})
    type_into(page, "Equations", "dA/dt = -A / V; A(0) = 1; q = 1 +")
    assert (is_marked(page, "Equations"), is_marked(page, "Name")) == (True, False)

    # The second message still holds the bounds that were proposed for the first equations.
    proposed = page.get_by_label("Upper bound of V").input_value()
    page.evaluate("window.lag = 700")
    for label, text in (("Equations", "dA/dt = -1e6 * A / V; A(0) = 1; q = 1 +"), ("Name", "My *decay*")):
        page.get_by_label(label, exact=True).fill(text)
        page.keyboard.press("Tab")
    page.wait_for_timeout(700)
    page.evaluate("window.lag = 0")
    settle(page)
    expect(page.get_by_label("Upper bound of V")).not_to_have_value(proposed)
    expect(page.get_by_label("Upper bound of V")).to_have_css("font-style", "italic")

    type_into(page, "Equations", reaction.EQUATIONS)
    expect(page.locator(".katex-display .mfrac")).to_have_count(9)
    expect(page.locator(".js-plotly-plot .scatterlayer .point")).to_have_count(48)
    expect(page.locator(".js-plotly-plot .scatterlayer .js-line")).to_have_count(6)
    page.get_by_role("button", name=re.compile("Save$")).click()
    expect(page.get_by_role("heading", name="My *decay*")).to_be_visible()
