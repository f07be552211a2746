"""Where input has two readings, the form asks, and each answer leads to a model that says so."""

import tomllib

import pytest

from eacop.problems.models.editor.proposals import propose
from eacop.problems.models.editor.trial import ModelTrial, model_text
from support.checks import checking_here
from support.forms import DECAY, answered, faults, form_of, place

FALLING = "dA/dt = -k * A"


def written(form):
    assert faults(form) == {}
    return tomllib.loads(model_text(form))


def dosed(times, change="A = A + 1"):
    return form_of(FALLING, cells={"events.1.time": times, "events.1.set": change, "fit.at_event": "after"})


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("0, 12", [0, 12]),
        ("0,12,24", [0, 12, 24]),
        ("100,200,300", [100, 200, 300]),
        ("0 12 24", [0, 12, 24]),
        ("0,5 1,5", [0.5, 1.5]),
        ("0,5; 12,5;", [0.5, 12.5]),
        ("0.5,12", [0.5, 12]),
        ("0,05", 0.05),
        ("10 000", 10_000),
        ("max(k,1), 0,025 * k", ["max(k,1)", "0.025 * k"]),
    ],
)
def test_times_with_one_reading(text, times):
    assert written(dosed(text))["events"][0]["time"] == times


@pytest.mark.parametrize(
    ("text", "answers"),
    [
        ("0,12", {" 0.12": 0.12, ";": [0, 12]}),
        ("0,12, 24", {" 0.12": [0.12, 24], ";": [0, 12, 24]}),
        ("1,440", {" 1.440": 1.44, " 1440": 1440, ";": [1, 440]}),
        ("0,5,1,5", {r"0\.5": [0.5, 1.5], "0; 5": [0, 5, 1, 5]}),
        ("120 240", {"120240": 120_240, ";": [120, 240]}),
    ],
)
def test_times_with_several_readings(text, answers):
    for words, times in answers.items():
        assert written(answered(dosed(text), words))["events"][0]["time"] == times


def test_allowed_values_are_asked_about_too():
    form = answered(form_of(FALLING, cells={"unknowns.k.values": "25,32"}), ";")
    assert written(form)["unknowns"]["k"]["values"] == [25, 32]


@pytest.mark.parametrize(
    ("typed", "read"),
    [
        ("-0,5 * k * A^1,5", "-0.5 * k * A^1.5"),
        ("-k * exp(-0,1 * t) * max(0,1 - A)", "-k * exp(-0.1 * t) * max(0,1 - A)"),
        ("if(t < 1,0,k)", "if(t < 1,0,k)"),
        ("if(t < 1,5, 0, k)", "if(t < 1.5, 0, k)"),
        ("min(k1,2) * 1,5e-3", "min(k1,2) * 1.5e-3"),
    ],
)
def test_decimal_commas_in_a_formula(typed, read):
    assert written(form_of(f"dA/dt = {typed}"))["rates"]["A"] == read


def test_decimal_commas_in_the_other_boxes():
    assert written(dosed("5", "A = A + 2,5"))["events"][0]["set"] == {"A": "A + 2.5"}
    cells = {
        "fit.observables.A.sigma": "2,5%",
        "fit.observables.A.formula": "0,5 * A",
        "states.A.initial": "1,5 * k",
    }
    model = written(form_of(FALLING, cells=cells))
    assert model["fit"]["observables"]["A"] == {"formula": "0.5 * A", "sigma": "2.5%"}
    assert model["states"]["A"] == "1.5 * k"


@pytest.mark.parametrize(
    ("typed", "answer", "read", "unknowns"),
    [
        ("-k * max(A, 0,5)", r"0\.5", "-k * max(A, 0.5)", ["k"]),
        ("-k * max(A, 0,5)", "0, 5", "-k * max(A, 0, 5)", ["k"]),
        ("-k * 1,500 * A  # 1,500", "1500", "-k * 1500 * A", ["k"]),
        ("-k1 * A - K1 * A^2", "Both", "-k1 * A - k1 * A^2", ["k1"]),
        ("-k1 * A - K1 * A^2", "different", "-k1 * A - K1 * A^2", ["k1", "K1"]),
        ("-lambda * A + lamda", "Both", "-lambda * A + lambda", ["lambda"]),
        ("-k * a", "Both", "-k * A", ["k"]),
        ("-1 / k1A", "product", "-1 / (k1 * A)", ["k1"]),
        ("-k1A", "One", "-k1A", ["k1A"]),
        ("-k * e * A", "Euler", "-k * e * A", ["k"]),
        ("-k * e * A", "unknown", "-k * e * A", ["k", "e"]),
    ],
)
def test_questions_about_an_equation(typed, answer, read, unknowns):
    model = written(answered(form_of(f"dA/dt = {typed}"), answer))
    assert (model["rates"]["A"], list(model["unknowns"])) == (read, unknowns)


def test_letters_that_differ_in_case_only_get_a_note():
    form = form_of("dA/dt = k * A * (1 - A / K)")
    assert (form.faults, form.remarks) == ({}, ["k and K are two different names."])


def batches(*names):
    return "Batch,time,A\n" + "".join(f"{name},{t},{0.5**t}\n" for name in names for t in (0, 1, 2))


@pytest.mark.parametrize(
    ("data", "cells", "answer", "field", "value"),
    [
        (DECAY, {"events.1.time": "1", "events.1.set": "A = A + 1"}, "before", "at_event", "before"),
        ("time,A\n1995,40\n1997,33\n1999,27", {}, "first", "start_time", 1995),
        ("time,A\n1995,40\n1997,33\n1999,27", {}, "time 0", "start_time", 0),
        ("time,A\n-1,0\n0,1\n1,0.6", {}, "baseline", "before_start", "ignore"),
        ("time,A,outlier\n0,1,0\n1,9,1\n2,0.4,0", {}, "left out", "ignore", "outlier"),
        ("time,A,outlier\n0,1,0\n1,9,1\n2,0.4,0", {}, "be used", "ignore", "none"),
        (batches("a", "SD").replace(",1.0", ",8", 1), {}, "is a summary", "summaries", "ignore"),
        ("T,A\n20,1\n30,0.6\n40,0.4", {}, "time", "time", "T"),
        ("time,A,A_dup\n0,1,1\n1,0.6,0.7", {}, "not to be fitted", "unused", "A_dup"),
        (
            batches("a", "b") + "extra,3,0.1",
            {},
            "are experiments",
            "experiments",
            {"extra": {}},
        ),
    ],
)
def test_questions_about_the_data(data, cells, answer, field, value):
    model = written(answered(form_of(FALLING, data, cells), answer))
    assert (model | model["fit"])[field] == value


def test_an_answer_about_an_experiment_s_own_file_joins_its_setting():
    setting = {"experiment": "a", "name": "F", "value": '{ file = "log.csv" }'}
    cells = {"roles.F": "input"} | {f"settings.1.{field}": text for field, text in setting.items()}
    draft = form_of(
        "dA/dt = -k * F * A", "Batch,time,A\na,0,1\na,1,0.5", cells | {"fit.experiment": "Batch"}
    ).draft
    draft.upload(("log.csv", b"time,F,outlier\n0,1,0\n0.5,9,1\n1,2,0"))
    model = written(answered(propose(draft), "left out"))
    assert model["fit"]["experiments"]["a"]["F"] == {"file": "log.csv", "ignore": "outlier"}


def test_an_answer_can_be_taken_back():
    form = answered(form_of(FALLING, "time,A\n-1,0\n0,1\n1,0.6"), "baseline")
    assert form[place("states.A.initial")] == "1"
    form.enter(place("fit.before_start"), "")
    assert list(faults(propose(form.draft))) == [place("doubt")]


def test_rows_that_are_no_measurements_shape_no_proposal():
    form = form_of(FALLING, "time,DV,MDV\n0,0,1\n0,5,0\n1,3,0\n2,999,1")
    assert (list(form.observables), written(form)["states"]) == (["DV"], {"A": 5})


@checking_here()
def test_a_condition_that_holds_at_the_start_is_asked_about():
    cells = {"events.1.when": "A < 2", "events.1.set": "A = 5", "fit.at_event": "after"}
    trial = ModelTrial(form_of(FALLING, cells=cells))
    trial.check()
    assert "Condition of event 1 already holds at the start" in trial.form.faults[place("doubt")]
    for words, fires in (("fires", True), ("waits", False)):
        assert written(answered(trial.form, words))["events"][0]["at_start"] is fires
