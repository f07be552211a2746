import math
import re
import subprocess
import sys
import tomllib
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from eacop.app.web.widgets.basics import plain
from eacop.experiments.formatting import duration, number
from eacop.experiments.report.figures.styles import method_styles
from eacop.solvers import SOLVERS
from support.shared import ROOT


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (2.5e-6, "2.5 µs"),
        (0.02, "20 ms"),
        (1.26, "1.3 s"),
        (600, "10 min"),
        (7200, "2.0 h"),
        (864e3, "10 days"),
    ],
)
def test_durations(seconds, text):
    assert duration(seconds) == text


def test_missing_numbers_and_negative_zero():
    assert [number(None), number(float("nan")), number(-0.0)] == ["–", "–", "0"]


@given(st.text("*_`[]()<>!#$:@|~\\&;-+.a1/", min_size=1))
def test_escaped_text_renders_as_itself(text):
    (paragraph,) = (token for token in MarkdownIt().parse(plain(text)) if token.children)
    assert [child.type for child in paragraph.children] == ["text"]
    assert paragraph.children[0].content.replace(":small[]", "") == text


def test_a_method_keeps_its_colour_in_any_company():
    everyone = method_styles(SOLVERS)
    assert len({style.colour for style in everyone.values()}) == len(SOLVERS)
    assert method_styles(["mine", "DE", "de"])["de"] == everyone["de"]
    assert method_styles(["DE", "de"])["DE"].colour != everyone["de"].colour
    assert method_styles(["mine", "de"])["mine"] == method_styles(["eacop", "mine"])["mine"]


def test_the_built_in_methods_and_four_of_ones_own_differ_in_colour():
    styles = method_styles([*SOLVERS, "mine", "mine [old]", "yours", "de:popsize=5"])
    colours = [tuple(bytes.fromhex(style.colour[1:])) for style in styles.values()]
    assert min(math.dist(*pair) for pair in combinations(colours, 2)) > 60


def test_forty_variants_all_look_different():
    assert len(set(method_styles([f"eacop:nchange={n}" for n in range(40)]).values())) == 40


def test_we_set_only_options_that_streamlit_documents(tmp_path):
    def options(table, prefix=""):
        for name, value in table.items():
            yield from options(value, f"{prefix}{name}.") if isinstance(value, dict) else [prefix + name]

    shown = subprocess.check_output(
        [sys.executable, "-m", "streamlit", "config", "show"], cwd=tmp_path, text=True
    )
    sections = re.split(r"^\[([\w.]+)\]$", shown, flags=re.MULTILINE)[1:]
    documented = {
        f"{section}.{name}"
        for section, body in zip(sections[::2], sections[1::2], strict=True)
        for name in re.findall(r"^(?:# )?(\w+) =", body, re.MULTILINE)
    }
    ours = tomllib.loads((ROOT / "app" / "web" / "script" / ".streamlit" / "config.toml").read_text())
    # Nothing documented turns the browser's cache of messages off. test_live_pages.py checks that this does.
    assert set(options(ours)) - documented == {"global.minCachedMessageSize"}
    assert ours["browser"]["gatherUsageStats"] is False
