"""The manual's Python runs, and its links lead somewhere."""

import re

import numpy as np
import pytest

from support.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        exec(block, names)
    return names


def test_the_python_page_finds_the_best_tank():
    radius = (5 / np.pi) ** (1 / 3)  # the least surface for a volume of 10, where height = 2 × radius
    assert run_examples(ROOT / "docs" / "python.md")["result"].x == pytest.approx(
        [radius, 2 * radius], rel=1e-2
    )


def test_the_readme_reaches_the_optimum():
    assert run_examples(ROOT / "README.md")["result"].fun < 1e-6


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
