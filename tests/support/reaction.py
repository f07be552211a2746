"""A → B → C at two temperatures, from its closed form, as a laboratory's spreadsheet."""

import io

import numpy as np
import openpyxl

TRUTH = {"k1_ref": 0.06, "E1": 55_000, "k2_ref": 0.02, "E2": 70_000}
"""Per minute at 40 °C, and in J/mol."""

EQUATIONS = """dA/dt = -k1 * A
dB/dt = k1 * A - k2 * B
dC/dt = k2 * B
k1 = k1_ref * exp(-E1 / R * (1/T - 1/T_ref))
k2 = k2_ref * exp(-E2 / R * (1/T - 1/T_ref))"""

HEADER = ["Time (min)", "T (°C)", "A (mol/L)", "B (mol/L)", "C (mol/L)"]


def rows():
    """Each value is off by 0.002, up and down in turn. A starts at 0.85."""
    found = []
    for celsius in (30, 50):
        shift = (1 / (celsius + 273.15) - 1 / 313.15) / 8.314462618
        k1, k2 = (TRUTH[f"k{i}_ref"] * np.exp(-TRUTH[f"E{i}"] * shift) for i in (1, 2))
        for time in (0, 5, 10, 20, 30, 45, 60, 90):
            a = 0.85 * np.exp(-k1 * time)
            b = 0.85 * k1 / (k2 - k1) * (np.exp(-k1 * time) - np.exp(-k2 * time))
            error = 0.002 * (-1) ** (len(found) + (celsius == 50))
            values = a + error, b - error, 0.85 - a - b + error
            found.append([time, celsius, *(round(float(each), 4) for each in values)])
    return found


def workbook():
    """With a title, and a closing row of means."""
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["Two steps"], [], HEADER, *rows(), ["Mean", *np.mean(rows(), axis=0)[1:].tolist()]):
        book.active.append(row)
    book.save(content)
    return content.getvalue()
