"""A workbook is read as a spreadsheet program shows it."""

import io
import re
import zipfile
from datetime import datetime

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from openpyxl.worksheet.filters import AutoFilter
from openpyxl.worksheet.table import Table

from eacop import InputError, rules
from eacop.problems.data import read_table
from eacop.problems.data.times import durations
from support.data_files import points, read, workbook

ROWS = [["time", "A"], [0, 1], [1, 999], [2, 3]]
FORMULAS = [["time", "raw", "A"], [0, 0, "=B2*2"], [1, 2, "=B3*2"], [2, 3, "=B4*2"]]


def edited(rows, edit):
    book, buffer = openpyxl.load_workbook(io.BytesIO(workbook(Data=rows))), io.BytesIO()
    edit(book.active)
    book.save(buffer)
    return buffer.getvalue()


def calculated(rows, *results, by_excel=False):
    """With stored results for the first formulas. "" is an empty text."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(Data=rows))) as old, zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for result in results:
                filled = rf' t="str">\1<v>{result}</v>' if result == "" else rf' t="n">\1<v>{result}</v>'
                text = re.sub(r'(?<=\d")>(<f>[^<]*</f>)(<v ?/>|<v></v>)', filled, text, count=1)
            new.writestr(name, text.replace('fullCalcOnLoad="1"', "") if by_excel else text)
    return buffer.getvalue()


def series(data):
    return [each[2:] for each in points(data)]


def hide_row(sheet):
    sheet.row_dimensions[3].hidden = True


@pytest.mark.parametrize(
    ("header", "unit", "expected"),
    [
        *[("A (%)", "%", 7), ("A (%)", "g/g", 0.07), ("A (%)", "", 7), ("A_pct", "%", 7)],
        *[("A", "%", 7), ("A", "g/g", 0.07), ("A", "", 0.07), ("A (g/g)", "%", 7), ("A (% w/v)", "g/L", 70)],
    ],
)
def test_a_cell_that_shows_a_percentage(tmp_path, header, unit, expected):
    data = read(tmp_path, workbook(Data=[["time", header], [1, (0.07, "0.0%")]]), states={"A": unit})
    assert series(data) == [(1, expected)]
    assert "shows percentages" in " ".join(data.notes)


def test_percentages_among_other_cells(tmp_path):
    mixed = [["time", "A (%)"], [1, (0.25, "0%")], [2, 30], [3, (35, '0"%"')], [4, (40, r"0\%")], [5, "<5"]]
    assert [value for _, value in series(read(tmp_path, workbook(Data=mixed), states={"A": "%"}))] == [
        *(25, 30, 35, 40, 5)
    ]
    long = [["time", "name", "value", "unit"], [1, "A", (0.25, "0%"), "%"], [2, "B", 3, "g/L"]]
    assert series(read(tmp_path, workbook(Data=long), states={"A": "%", "B": "g/L"})) == [(1, 25), (2, 3)]
    with pytest.raises(InputError, match="cannot be converted to the model's g/L"):
        read(tmp_path, workbook(Data=[["time", "A"], [1, (0.25, "0%")]]))


@pytest.mark.parametrize(
    ("results", "message"),
    [
        ((), "cell C2: the formula has no stored result"),
        ((0, 4), "cell C4: the formula has no stored result"),
        ((0, 0, 0), "row 2: '0' in column 'A' only stands in"),
        ((1, 4, 0), "row 4: '0' in column 'A' only stands in"),
    ],
)
def test_a_formula_without_its_result_is_refused(tmp_path, results, message):
    content = calculated(FORMULAS, *results)
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
    with pytest.raises(InputError, match=message):
        read_table(("results.xlsx", content))


def test_results_of_formulas_may_be_zero_or_empty(tmp_path):
    assert series(read(tmp_path, calculated(FORMULAS, 0, 4, 6))) == [(0, 0), (1, 4), (2, 6)]
    assert series(read(tmp_path, calculated(FORMULAS, 0, "", 0, by_excel=True))) == [(0, 0), (2, 0)]
    unused = [["time", "A", "twice"], [0, 1, "=B2*2"], [1, 2, "=B3*2"], ["Mean", "=AVERAGE(B2:B3)"]]
    assert series(read(tmp_path, calculated(unused, 0, 0, 0))) == [(0, 1), (1, 2)]


def test_a_hidden_row_is_left_out(tmp_path):
    data = read(tmp_path, edited(ROWS, hide_row))
    assert series(data) == [(0, 1), (2, 3)]
    assert "Left out as hidden: row 3." in data.notes[0]
    hidden_units = edited([["Growth"], ["time", "A"], ["min", "mg/L"], [60, 500], [120, 250]], hide_row)
    assert series(read(tmp_path, hidden_units)) == [(1, 0.5), (2, 0.25)]


def test_rows_that_a_filter_or_a_group_hides_are_asked_about(tmp_path):
    def filtered(sheet):
        sheet.auto_filter.ref = "A1:B4"
        sheet.auto_filter.add_filter_column(1, ["1", "3"])
        hide_row(sheet)

    def filtered_table(sheet):
        table = Table(displayName="Data", ref="A1:B4", autoFilter=AutoFilter(ref="A1:B4"))
        table.autoFilter.add_filter_column(1, ["1", "3"])
        sheet.add_table(table)
        hide_row(sheet)

    for edit in (filtered, filtered_table, lambda sheet: sheet.row_dimensions.group(3, 3, hidden=True)):
        with pytest.raises(InputError, match=r"a (filter|folded group) hides row 3"):
            read(tmp_path, edited(ROWS, edit))


def test_a_hidden_column_is_left_out_only_beside_its_like(tmp_path):
    def hide(sheet):
        sheet.column_dimensions.group("C", "D", hidden=True)

    data = read(tmp_path, edited([["A_1", "A_3", "A_2", "time"], [1, 3, 999, 5]], hide))
    assert series(data) == [(5, 1), (5, 3)]
    assert "the values of column 'A_2'. Column 'time' is hidden, and is read" in data.notes[0]


def test_a_merged_time_or_name_holds_for_its_rows_and_a_merged_measurement_counts_once(tmp_path):
    rows = [["run", "time", "A", "B"], ["a", 0, 1, 7], [None, None, 2], [None, 1, 3, 8], [None, None, 4]]
    merged = edited(rows, lambda sheet: list(map(sheet.merge_cells, ["A2:A5", "B2:B3", "B4:B5", "D2:D3"])))
    data = read(tmp_path, merged, 'experiment = "run"', {"A": "g/L", "B": "g/L"})
    assert series(data) == [(0, 1), (0, 2), (1, 3), (1, 4), (0, 7), (1, 8)]


def times(cells, epoch=None):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    book.active.append(["time", "A"])
    for line, (value, shown) in enumerate(cells, start=2):
        book.active.append([value, 1])
        book.active.cell(line, 1).number_format = shown
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904])
@pytest.mark.parametrize("shown", ["h:mm", "[h]:mm", "d h:mm"])
def test_durations_in_either_calendar(tmp_path, epoch, shown):
    days = [0, 0.5, 1, 1.5, 59, 61, 400]
    content = times([(each, shown) for each in days], epoch)
    assert [time for time, _ in series(read(tmp_path, content))] == [24 * each for each in days]
    dates = [(datetime(2026, 3, 1), shown), (datetime(2026, 3, 2, 12), shown)]
    if shown != "[h]:mm":
        assert series(read(tmp_path, times(dates, epoch))) == [(0, 1), (36, 1)]


@pytest.mark.parametrize("shown", ["h:mm", "[h]:mm"])
def test_a_duration_may_be_negative(shown):
    table = read_table(("data.xlsx", times([(-1 / 96, shown), (0.25, shown)], CALENDAR_MAC_1904)))
    assert durations(table, 0).tolist() == [-900, 21600]


def test_a_stored_run_keeps_its_cells(tmp_path):
    percentages = workbook(Data=[["time", "A (%)"], [1, (0.25, "0%")]])
    durations = times([(1, "h:mm"), (1.5, "h:mm")], CALENDAR_MAC_1904)
    with rules.reading(as_earlier=True):
        assert series(read(tmp_path, percentages, states={"A": "%"})) == [(1, 0.25)]
        assert series(read(tmp_path, edited(ROWS, hide_row))) == [(0, 1), (1, 999), (2, 3)]
        assert series(read(tmp_path, calculated(FORMULAS, 0))) == [(0, 0)]
        assert series(read(tmp_path, durations)) == [(0, 1), (12, 1)]
