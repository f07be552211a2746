import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.table import Table
from eacop.experiments.report import markup, tables
from eacop.experiments.report.section import Section
from support.run_tables import awkward_runs, runs_of

DOCUMENT = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage{booktabs,longtable}
\begin{document}
\input{results}
\end{document}
"""
NAMES = [
    "(μ,λ)-ES",
    "eacop:nchange=10,population=20,go_beyond=false,clip=children [a study with a long name]",
    "CO₂ at 37 °C, m³ ≥ ½",
    "Müller–Łódź 差分 Да 🙂",
    "AVeryLongNameWithNothingAtAllToBreakItAt",
]


def latex(tables, sentences=()):
    return markup.latex(Section("", tables=tables, sentences=sentences))


def names_table(names):
    return Table("Names", pd.DataFrame({"Method": names, "Value": np.nan}))


def assert_compiles_within_the_page(text, folder):
    if not shutil.which("pdflatex") or not subprocess.getoutput("kpsewhich booktabs.sty"):
        pytest.skip("Needs pdfLaTeX with booktabs.")
    (folder / "results.tex").write_text(text, encoding="utf-8")
    (folder / "paper.tex").write_text(DOCUMENT)
    for _ in range(2):  # longtable settles its widths in the second pass
        command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout
    log = (folder / "paper.log").read_text(errors="replace").splitlines()
    assert [line for line in log if line.startswith(("Overfull \\hbox", "Missing character"))] == []


@pytest.mark.parametrize(
    ("name", "spelt"),
    [
        ("(μ,λ)-ES", r"(\ensuremath{\mu},\ensuremath{\lambda})-ES"),
        ("[a]_b & 5% \\x\n<i>", r"{[}a{]}\_b \& 5\% {\textbackslash}x \ensuremath{<}i\ensuremath{>}"),
        ('"a" |`~', r"{\textquotedbl}a{\textquotedbl} {\textbar}{\textasciigrave}{\textasciitilde}"),
        ("Mu\u0308ller --x", r"M\"uller -{}-x"),
        ("差", "{[}U+5DEE{]}"),
    ],
)
def test_names_stay_text(name, spelt):
    assert rf"{spelt} & {{\textendash}} \tabularnewline" in latex([names_table([name])])


def test_a_wide_table_is_set_in_parts_that_lose_no_cell():
    frame = pd.DataFrame({"Method": ["mine"]} | {f"C{n}": [1000.125 + n] for n in range(20)})
    text = latex([Table("Wide", frame, digits=[7])])
    assert text.count("mine") == text.count(r"\begin{longtable}") > 1
    assert [text.count(f" {1000 + n}.125") for n in range(20)] == [1] * 20


def test_comparisons_compile_and_fit_the_page(tmp_path):
    rng = np.random.default_rng(0)
    problems = {
        problem: {name: (-1.5e-100 + 1e-110 * rng.random(3)).tolist() for name in NAMES} for problem in NAMES
    }
    text = ""
    for comparison in (Comparison(runs_of(problems)), Comparison(awkward_runs())):
        makers = [tables.ranking_table, tables.pair_table, tables.problem_table]
        text += latex([table(comparison) for table in makers], [comparison.verdict, *comparison.notes])
    assert_compiles_within_the_page(text, tmp_path)


def test_any_character_compiles(tmp_path):
    characters = [chr(code) for code in (*range(0x20, 0x500), *range(0x2000, 0x2270), 0xFB01, 0x1D6FC)]
    names = [" ".join(characters[start : start + 40]) for start in range(0, len(characters), 40)]
    assert_compiles_within_the_page(latex([names_table(names)]), tmp_path)
