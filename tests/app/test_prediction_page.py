"""The Prediction view of the Fits page."""

import numpy as np

from eacop.experiments import control
from eacop.storage import results
from support.model_files import write
from support.stored_runs import report, store

MODEL = """
    states.A = 1
    unknowns.k = [0, 1]
    rates.A = "-k * T / 300 * A"
    [fit]
    data = "data.csv"
    experiment = "run"
    conditions.T = { column = "T", unit = "K" }
"""
DATA = "run,time,T (°C),A\ncold,1,30,0.6\ncold,9,30,0.01\nwarm,1,50,0.6\nwarm,2,50,0.3\n"


def test_the_form_asks_in_the_unit_of_the_data_and_keeps_each_experiment_s_end(workspace, tab):
    def predict(temperature):
        app.text_input[0].set_value(temperature)
        return page.press("Predict").text

    with workspace.lock("coordinator").held(0):
        name = control.submit_fit(workspace, write(workspace.models, {"m.toml": MODEL, "data.csv": DATA}))
        [run_id] = results.runs_table(workspace, [name]).run_id
        store(workspace, {run_id: report(0.002, x=np.array([0.5]))})
        page = tab("/fit", study=name, view="Prediction")
        app = page.app
        assert "T (°C) = 300.5 (573.65 K)" in predict("300,5")
        app.selectbox(f"predict_{run_id}").select("warm")
        page.draw()
        assert [(each.value, each.placeholder) for each in app.text_input[::2]] == [
            ("300.5", "50"),
            ("", "2"),
        ]
        assert "T is 'hot'" in predict("hot")
        assert app.selectbox(f"predict_{run_id}").value == "warm"
