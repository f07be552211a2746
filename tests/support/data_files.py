"""Data files for tests, and what a fit reads from them."""

import io

import numpy as np
import openpyxl

from eacop.problems.models.equations.data import read_data
from eacop.problems.models.equations.system import System
from eacop.problems.models.spec import open_model
from support.model_files import write


def workbook(**sheets):
    """Sheets of rows. A cell given as (value, format) gets that number format."""
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for line, row in enumerate(rows, start=1):
            for column, value in enumerate(row, start=1):
                cell = sheet.cell(line, column, value[0] if isinstance(value, tuple) else value)
                if isinstance(value, tuple):
                    cell.number_format = value[1]
    book.save(buffer)
    return buffer.getvalue()


def data_of(path):
    model = open_model(path)
    return read_data(path, model.fit, System(model))[1]


def read(folder, data, fit="", states=None, time_unit="h", **files):
    """The data of a model whose `states` are {name: unit}. Further files are given by their stem."""
    states = {"A": "g/L"} if states is None else states
    lines = [f'time_unit = "{time_unit}"', "[unknowns]", 'k = { lower = 0, upper = 9, unit = "1/h" }']
    if states:
        lines += [
            "[states]",
            *(f'{name} = {{ initial = 1, unit = "{unit}" }}' for name, unit in states.items()),
        ]
        lines += ["[rates]", *(f'{name} = "-k"' for name in states)]
    model = "\n".join([*lines, "[fit]", 'data = "data.csv"', fit])
    others = {f"{stem}.csv": content for stem, content in files.items()}
    return data_of(write(folder, {"model.toml": model, "data.csv": data, **others}))


def points(data):
    """Every fitted value as (experiment, observable's number, time, value), sorted."""
    return sorted(
        (each.name, int(j), float(each.times[i]), float(each.measured[i, j]))
        for each in data.experiments
        for i, j in np.argwhere(~np.isnan(each.measured))
    )
