"""Generated tables and formulas: only a result or an InputError may come out.

For a long run with other input: FUZZ_ROUNDS=100 pytest tests/models/test_fuzz.py
"""

import io
import os
import random
import zipfile
from contextlib import suppress
from datetime import date, datetime, time, timedelta

import numpy as np
import pytest

from eacop import InputError
from eacop.experiments.exchange.importing.columns import KNOWN_HEADERS
from eacop.experiments.exchange.importing.reading import read_runs
from eacop.problems.data import read_table
from eacop.problems.expressions.operations import COMPARISONS, FUNCTIONS
from eacop.problems.expressions.parser import parse, parse_equation, parse_relations
from support.data_files import read, workbook

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ_ROUNDS", "1")))),
]

ODD_CELLS = [
    "", "-", "NA", "n.d.", "inf", "-inf", "nan", "1e308", "-1e308", "1e999", "1e-320", "-0", "1,5",
    "1.100", "1,234.5", "1 000", "٣", "²", "½", "１２", "1_0", ".", "+", "<0.5", "< 0,5", "<", "<LOD",
    "≤1e999", "<.", ">3", "0:00", "1:30", "1:30:00", "99999999:00:00", "1 days 00:00:01", "0:00.5",
    "24:00:00", "٣:00:00", "2026-03-04", "2026-03-04 10:00", "2026-02-30", "03/04/2026",
    "13/04/26 1:00 PM", "0001-01-01", "2026-03-04T10:00+99", "1 Mar 26", "Mean", "Total", "std", "min",
    "max", "Σ", "a Total", "#", "# ", "#1", "#a", "//", "%", "#N/A", "'", "=1+1", "(", ")", "()", "[h]",
    "(min)", "h", "mg/L", "°C", "g/", "/", "1/h", "°C/h", "m^0", "°C2", "%/°F", "h-4", "hh:mm",
    "dd/mm/yyyy", "unit", "A", "B", "T", "a", "b", "true", "failed", "running", '{"a":1}', '"', '""',
    "\ufeff", "\u202e", "µ", "工", " ", "a\nb", "\t", ";", "9" * 400, "x" * 300,
]  # fmt: skip
STORED_CELLS = [
    *(0, -1, 1e308, 2**70, True, date(2026, 3, 4), datetime(1900, 1, 1, 5), datetime(9999, 12, 31)),
    *(time(1, 30), timedelta(hours=30), timedelta(-1), (1e15, "yyyy-mm-dd"), (-2, "h:mm"), (0.5, "0%")),
]
ENDINGS = [
    " (min)",
    " (mg/L)",
    " [°C]",
    "_h",
    "_1",
    ".1",
    " (2)",
    "...3",
    " unit",
    " (h:mm)",
    " (",
    " (K) (s)",
]

MEASURED = [
    [["Batch", "time", "A", "B", "T"], *([name, at, 5 - at, at, 20] for name in "ab" for at in range(3))],
    [
        ["Batch", "time", "name", "value", "unit"],
        *(["a", at, name, 2, "g/L"] for name in "ABT" for at in (0, 1)),
    ],
    [
        ["Batch", "Date", "time", "A", "A", "T"],
        *(["a", f"2026-03-0{at}", "9:00:00", 1, 2, 3] for at in (1, 2)),
    ],
    [["Batch", "time", "A", "B", "T"], *(["a", f"{at}/03/2026 9:00", 1, 2, 3] for at in (12, 13, 14, 15))],
]
FITS = [
    "",
    'experiment = "Batch"',
    'experiment = "Batch"\nexperiments = { a = { A = 2 } }\nconditions = { T = "T" }',
    'conditions = { A = "T" }\nweight = "T"',
    'inputs.T = { unit = "K", hold = true }',
    'experiment = "Batch"\ninputs.T = { file = "log.csv" }',
    'observables.A = { formula = "A + B", sigma = "T", limit = "B" }\ndecimal = ","',
]
RESULTS = [
    [
        "problem",
        "method",
        "run",
        "objective",
        "evaluations",
        "time (s)",
        "status",
        "violation",
        "dim",
        "seed",
    ],
    *(
        [name, "a", run, 1.5, at, 2, "ok", 0, 2, 7]
        for name in ("p", "lm/01")
        for run, at in [(1, 5), (1, 9), (2, 9)]
    ),
]


def spoilt(rng, rows, odd):
    rows = [list(row) for row in rows]
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        row, cell = rng.choice(rows), rng.choice(odd)
        at = rng.randrange(len(row))
        match rng.randrange(7):
            case 0 | 1:
                row[at] = cell
            case 2:
                rows[0][at % len(rows[0])] = f"{rng.choice(rows[0])}{rng.choice(ENDINGS)}"
            case 3:
                rows = [rows[0], *([*each[:at], cell, *each[at + 1 :]] for each in rows[1:])]
            case 4:
                rows = [each[:at] + each[at + 1 :] or [cell] for each in rows]
            case 5:
                rows.insert(rng.choice([0, 1, len(rows)]), rng.choices([cell, "", *row], k=len(row)))
            case 6:
                rows = rows[: rng.randint(1, len(rows))]
    return rows


def damaged(rng, content):
    at = rng.randrange(len(content) + 1)
    return content[:at] + rng.randbytes(rng.randrange(3)) + content[at + rng.randrange(20) :]


def a_file(rng, rows):
    if rng.random() < 0.05:
        book = zipfile.ZipFile(io.BytesIO(workbook(Data=spoilt(rng, rows, ODD_CELLS + 3 * STORED_CELLS))))
        victim = rng.choice([*book.namelist(), *[None] * 20])
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
            for name in book.namelist():
                copy.writestr(name, damaged(rng, book.read(name)) if name == victim else book.read(name))
        content = buffer.getvalue()
    else:
        separator, form = rng.choice(",,;\t |"), rng.choice(["{}", "{}", '"{}"'])
        lines = (separator.join(map(form.format, row)) for row in spoilt(rng, rows, ODD_CELLS))
        text = rng.choice(["", "", "", "# "]) + rng.choice(["\n", "\r\n"]).join(lines)
        content = text.encode(rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"]), errors="replace")
    return damaged(rng, content) if rng.random() < 0.1 else content


def test_a_fits_data(tmp_path, seed):
    rng, results = random.Random(seed), 0
    for _ in range(400):
        fit, states = rng.choice(FITS), {"A": "g/L", "B": ""}
        if rng.random() < 0.15:
            fit, states = 'observables.A = "k * T"', {}
        content, log = (a_file(rng, rng.choice(MEASURED)) for _ in range(2))
        with suppress(InputError):
            for each in read(tmp_path, content, fit, states, rng.choice(["h", "h", ""]), log=log).experiments:
                present = ~np.isnan(each.measured)
                needed = [each.times, each.measured[present], each.weights[present], *each.columns.values()]
                needed += [values for signal in each.inputs.values() for values in signal[:2]]
                assert all(len(values) and np.isfinite(values).all() for values in needed), content
            results += 1
    assert results > 20


def test_imported_results(seed):
    rng, results = random.Random(seed), 0
    for _ in range(100):
        with suppress(InputError):
            table = read_table(("runs.csv", a_file(rng, RESULTS)), expect=KNOWN_HEADERS)
            results += len(read_runs(table).runs) > 0
    assert results > 5


def a_formula(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(["S", "µ", "t", "0", "2", ".5", "1e308", "1e-320", "exp"])
    a, b, *more = (a_formula(rng, depth - 1) for _ in range(rng.randint(2, 3)))
    name = rng.choice([*sorted(FUNCTIONS), "integral"])
    arguments = [a, b, *more][: FUNCTIONS[name].arity if name in FUNCTIONS else 1]
    operator = rng.choice([*"+-*/^", "**", "and", "or", *sorted(COMPARISONS)])
    return rng.choice(
        [f"{a} {operator} {b}", f"({a} {operator} {b})", f"-{a}", f"{name}({', '.join(arguments)})"]
    )


def test_formulas(seed):
    rng, results = random.Random(seed), 0
    slips = ["", *"()+-^,.=<!'[]e_²٣½\0\n", "1e999", "(" * 60, "min(" * 49, "^2" * 60, " and ", "integral("]
    for _ in range(1000):
        text = a_formula(rng, 4)
        for _ in range(rng.randrange(3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(slips) + text[at + rng.randrange(3) :]
        formulas = []
        with suppress(InputError):
            formulas.append(parse(text, "here", {}))
        with suppress(InputError):
            formulas.append(parse_equation(text, "here"))
        with suppress(InputError):
            formulas += [each.excess for each in parse_relations(text, "here", {})]
        for formula in formulas:
            with np.errstate(all="ignore"):
                assert np.ndim(formula.evaluate(dict.fromkeys(formula.names, np.float64(1.5)))) == 0, text
        results += bool(formulas)
    assert results > 100
