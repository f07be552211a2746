"""Rows that may not be data, and times that may not mean what they seem: read rightly, or asked about."""

import json
import pickle
import re

import numpy as np
import pytest
from scipy.optimize import least_squares

from eacop import InputError, rules
from eacop.problems import get
from eacop.problems.fields import DoubtError
from support.data_files import data_of, points, read
from support.model_files import value, write

CLEAN = "time,A\n0,6.07\n1.5,3.68\n30,1.35\n"
GOOD = [(0, 6.07), (1.5, 3.68), (30, 1.35)]
BATCHES = "Batch,time,A\na,0,6.07\na,1.5,3.68\na,30,1.35\n"
BY_BATCH = 'experiment = "Batch"\n'
TIMES = [0, 1, 2, 4]


def series(data):
    return [(time, measured) for _, _, time, measured in points(data)]


def flagged(header, no, yes, bad="9,99"):
    return f"time,A,{header}\n0,6.07,{no}\n{bad},{yes}\n1.5,3.68,{no}\n30,1.35,{no}\n"


def answered(path, number):
    """The data, once the model has been changed as one of the refusal's answers says."""
    with pytest.raises(DoubtError) as refusal:
        data_of(path)
    _, keys, chosen = refusal.value.answers[number]
    text = path.read_text()
    if keys == ("start_time",):
        text = f"start_time = {chosen}\n{text}"
    elif isinstance(chosen, dict):
        text += "".join(f'\nexperiments."{name}" = {{}}' for name in chosen)
    else:
        text += f"\n{keys[1]} = {json.dumps(chosen)}"
    assert keys[-1] in str(pickle.loads(pickle.dumps(refusal.value)))
    path.write_text(text)
    return data_of(path)


def refused(folder, content, fit="", match=""):
    with pytest.raises(DoubtError, match=match or None):
        read(folder, content, fit)
    return folder / "model.toml"


@pytest.mark.parametrize(
    ("header", "no", "yes", "fit"),
    [
        ("MDV", 0, 1, ""),
        ("mdv", ".", "1.0", ""),
        ("EVID", 0, 4, ""),
        ("Exclude", "", "x", ""),
        ("omit?", "no", "Yes", ""),
        ("is_excluded", "FALSE", "TRUE", ""),
        ("Exclude from fit", "N", "Y", ""),
        ("include", 1, 0, ""),
        ("use", "x", "", ""),
        ("valid", "", "no", ""),
        ("outlier", 0, 1, 'ignore = "Outlier"'),
        ("Remark", "", "vial cracked", 'ignore = "Remark"'),
        ("QC", "ok", "failed", 'ignore = ["QC"]'),
        ("Status", "measured", "excluded", 'ignore = "Status"'),
        ("AMT", 0, 200, 'ignore = "AMT"'),
    ],
)
@pytest.mark.parametrize("bad", ["9,99", "blank,spilt"])
def test_marked_rows_are_not_fitted(tmp_path, header, no, yes, fit, bad):
    data = read(tmp_path, flagged(header, no, yes, bad), fit)
    assert (series(data), data.warnings) == (GOOD, ())
    assert f"Marked by {header!r}, and not fitted: line 3." in data.notes


@pytest.mark.parametrize(
    ("header", "no", "yes"),
    [
        ("outlier", 0, 1),
        ("Flag", "", "*"),
        ("BLQ", 0, 1),
        ("Comment", "", "outlier"),
        ("exclude", "", "foam"),
        ("QC", "pass", "fail"),
    ],
)
def test_a_column_that_may_mark_rows_is_asked_about(tmp_path, header, no, yes):
    content = flagged(header, no, yes)
    assert series(answered(refused(tmp_path, content, match=f"line 3.*ignore = .{header}"), 0)) == GOOD
    assert series(answered(refused(tmp_path, content), 1)) == sorted([*GOOD, (9, 99)])


def test_keeping_outliers_does_not_bring_back_the_doses(tmp_path):
    content = "time,A,MDV,outlier\n0,0,1,0\n1,5,0,0\n2,9,0,1\n"
    assert series(answered(refused(tmp_path, content), 1)) == [(1, 5), (2, 9)]


@pytest.mark.parametrize(
    ("content", "fit"),
    [
        (flagged("MDV", 0, 1), 'ignore = "none"'),
        (flagged("MDV", 0.7, 1.9), ""),
        (flagged("use", "food", "feed"), ""),
        (flagged("Comment", "", "new vial"), ""),
        (flagged("skip", 0, 1), 'inputs.u = "skip"'),
    ],
)
def test_other_columns_mark_nothing(tmp_path, content, fit):
    assert len(points(read(tmp_path, content, fit))) == 4


@pytest.mark.parametrize(
    "content",
    ["TIME,AMT,DV\n0,200,0\n1,0,5\n2,.,4\n", "C,TIME,DV\nC,0.5,70\n.,1,5\n.,2,4\n"],
)
def test_nonmem_files_without_mdv(tmp_path, content):
    assert series(read(tmp_path, content, 'observables.DV = "A"')) == [(1, 5), (2, 4)]


def test_marked_rows_still_give_inputs_conditions_and_the_first_date(tmp_path):
    content = "Batch,Date,A,T,dose,MDV\na,2026-03-01,0,20,7,1\na,2026-03-02,5,,,0\na,2026-03-03,0,30,,1\n"
    (only,) = read(tmp_path, content, BY_BATCH + 'inputs.T = "T"\nconditions.A = "dose"').experiments
    assert (only.times.tolist(), only.inputs["T"].values.tolist()) == ([24], [20, 30])
    assert only.settings["A"].steps == (7,)


def courses(names, starts, header="Batch"):
    return f"{header},time,A\n" + "".join(
        f"{name},{time},{start * np.exp(-time / 2):.3f}\n"
        for name, start in zip(names, starts, strict=True)
        for time in TIMES
    )


@pytest.mark.parametrize("name", ["SD", "SEM", "Mean", "Total", "Avg", "Sum"])
@pytest.mark.parametrize("fit", ["", BY_BATCH])
def test_an_operator_or_a_medium_may_be_called_anything(tmp_path, name, fit):
    for content in (
        courses(["a,AB", "b,CD", f"c,{name}"], [10, 12, 11.5], "Batch,Operator"),
        courses(["a,none", f"b,{name}"], [10, 1], "Batch,Medium"),
        courses(["1,AB", f"2,{name}", f"3,{name}"], [10, 10, 10], "Batch,Operator"),
        courses(["a,199", f"b,{name}"], [10, 20], "Batch,Medium"),
        f"Batch,by,time,A\na,AB,0,10\na,AB,1,6\nb,{name},2,3.7\nb,{name},3,2.2\n",
        courses(["LB", name, "YPD"], [10, 16, 12]),
    ):
        data = read(tmp_path, content, fit)
        assert (len(points(data)), data.warnings) == (content.count("\n") - 1, ())


def test_one_sample_by_sd_is_data_and_a_mean_below_a_medium_sd_is_not(tmp_path):
    assert series(read(tmp_path, "by,time,A\nAB,0,6.07\nSD,1.5,3.68\nAB,30,1.35\n")) == GOOD
    assert series(read(tmp_path, "time,A,quality\n0,6.07,good\n1.5,3.68,good\n30,1.35,average\n")) == GOOD
    assert len(points(read(tmp_path, courses(["LB", "SD"], [10, 12]) + "Mean,1.75,5.79\n", BY_BATCH))) == 8


@pytest.mark.parametrize("fit", ["", BY_BATCH])
@pytest.mark.parametrize("by_time", [False, True])
def test_true_means_and_deviations_are_left_out(tmp_path, fit, by_time):
    header, *rows = courses(["a", "b", "Mean", "SD", "Total"], [10, 12, 11, 2**0.5, 22]).splitlines()
    rows.sort(key=lambda row: by_time and row.split(",")[1])
    data = read(tmp_path, "\n".join([header, *rows]), fit)
    assert [each[2:] for each in points(data) if each[2] == 0] == [(0, 10), (0, 12)]
    assert len(points(data)) == 8


@pytest.mark.parametrize(
    "content",
    [
        CLEAN + "31.5,11.1\n",
        CLEAN + "\nMean,\n10,4\n",
        CLEAN + "31.5,11.1\n10.5,3.7\n",
        CLEAN.replace("\n", "\n31.5,11.1\n", 1),
        "time;A\n0;6,07\n1,5;3,68\n30;1,35\n31,5;11,1\n",
        "vial,time,A\na,0,6.07\nb,1.5,3.68\nc,30,1.35\nBatch mean,,3.7\n",
    ],
)
def test_rows_of_sums_are_left_out(tmp_path, content):
    data = read(tmp_path, content)
    assert (series(data), data.warnings) == (GOOD, ())
    assert "Left out as a summary" in data.notes[0]


def test_each_experiment_may_end_in_its_sums(tmp_path):
    content = BATCHES + "a,31.5,11.1\nb,0,5\nb,1,3\nb,2,2\nb,4,1\nb,7,11\n"
    assert [each.times[-1] for each in read(tmp_path, content, BY_BATCH).experiments] == [30, 4]


@pytest.mark.parametrize("times", [[0, 1, 2, 3], [1, 2, 3, 6], 2 ** np.arange(10)])
def test_a_straight_line_does_not_end_in_a_sum(tmp_path, times):
    assert len(points(read(tmp_path, "time,A\n" + "".join(f"{t},{2 * t}\n" for t in times)))) == len(times)


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        (CLEAN + "10.5,3.7\n", 1),
        ("time,A\n0,10\n1,9.9\n2,9.7\n3,9.5\n1.5,9.775\n", 1),
        ("time,A\n1,1\n2,2.1\n4,3.9\n8,7.2\n15,14.2\n", 1),
        (CLEAN + "10.5,3.7\n16.9,2.36\n", 2),
        (BATCHES + "SD,5,2\n", 1),
        (courses(["a", "b", "Mean"], [10, 12, 11.3]), 4),
        (courses(["a", "SD"], [10, 0.5]), 4),
    ],
)
def test_what_may_be_a_summary_is_asked_about(tmp_path, content, rows):
    ignored, kept = (len(points(answered(refused(tmp_path, content, match="summaries"), i))) for i in (0, 1))
    assert kept - ignored == rows


def test_noisy_tables_lose_no_row(tmp_path):
    random = np.random.default_rng(0)
    for _ in range(100):
        times = np.tile(np.arange(random.integers(4, 9)), random.integers(1, 4))
        values = np.round(
            10 * np.exp(-random.uniform(-0.3, 1) * times) + random.normal(0, 0.3, len(times)), 2
        )
        content = "time,A\n" + "".join(f"{t},{y}\n" for t, y in zip(times, values, strict=True))
        assert len(points(read(tmp_path, content))) == len(times)


@pytest.mark.parametrize(
    ("content", "fit", "message", "count"),
    [
        ("T,A\n30,3\n31,2\n", "", "'T'.*may be a temperature", 2),
        ("time,A\n09:00:00,3\n10:00:00,2\n11:00:00,1\n", "", "times of day.*begins 9 h", 3),
        ("time,A\n46085.25,3\n46385.5,2\n", "", "far from 0", 2),
        ("time,A\n1790,3\n1990,2\n", "", "calendar years", 2),
        ("time,A,A2\n1,2,3\n", "", "much like an observable.*'A2'", 1),
        ("name,time,value\nSugar,1,2\nSugra,2,3\n", 'observables.Sugar = "A"', "much like.*'Sugra'", 1),
        ("time,A,,pH\n1,2,3,7\n", "", "without a name.*'column 3'", 1),
        ("time,A,T\n0,3,20\n1,2,25\n2,1,29\n", 'conditions.T = "T"', r"along time.*fit\.inputs", 3),
        ("time,A,T\n0,3,20\n1,2,20\n2,1,29\n3,1,29\n", 'conditions.T = "T"', r"fit\.inputs", 4),
        (BATCHES + "Aritmetik,9,4\n", BY_BATCH, "a single row.*'Aritmetik'", 4),
        (
            courses("abc", [1, 2, 4]),
            BY_BATCH + "experiments.a.A = 1\nexperiments.b.A = 2",
            "no settings.*'c'",
            12,
        ),
        *(
            (
                f"Batch,time,A\n{a},1,1\n{a},2,1\n{b},3,1\n",
                BY_BATCH + f'experiments."{a}".A = 2',
                f"same.*{b}",
                3,
            )
            for a, b in [("high", "hihg"), ("low", "lo"), ("run 1", "run1"), ("control", "contrpl")]
        ),
    ],
)
def test_a_doubt_is_refused_until_it_is_answered_but_not_in_an_earlier_run(
    tmp_path, content, fit, message, count
):
    path = refused(tmp_path, content, fit, message)
    with rules.reading(as_earlier=True):
        assert re.search(message, data_of(path).warnings[0])
    data = answered(path, 0)
    assert (len(points(data)), data.warnings) == (count, ())


@pytest.mark.parametrize(
    ("content", "fit", "note"),
    [
        (courses("ab", [1, 2]), BY_BATCH + "experiments.a.A = 2", "take the model's own values: 'b'"),
        (courses(["LB", "LBG"], [1, 2]), BY_BATCH, "'LB' and 'LBG'"),
        (BATCHES + "b,2,3\n", BY_BATCH, "2 experiments"),
        ("time (h),A\n1500,2\n2100,1\n", "", "2 values"),
        ("time,A\n23.5,2\n24.5,1\n", "", "2 values"),
    ],
)
def test_what_has_one_sensible_reading_gets_a_note(tmp_path, content, fit, note):
    data = read(tmp_path, content, fit)
    assert (note in " ".join(data.notes), data.warnings) == (True, ())


def test_a_clock_that_passes_midnight_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"times of day.*line 5"):
        read(tmp_path, "time,A\n0:00:00,3\n11:00:00,2\n22:00:00,1\n9:00:00,1\n")


def test_an_earlier_run_keeps_the_rows_that_it_had(tmp_path):
    with rules.reading(as_earlier=True):
        assert len(points(read(tmp_path, flagged("MDV", 0, 1)))) == 4
        assert len(points(read(tmp_path, CLEAN + "31.5,11.1\n"))) == 4
        assert len(points(read(tmp_path, courses(["a,AB", "b,SD"], [10, 12], "Batch,Operator")))) == 4
        assert data_of(bolus(tmp_path, "time,C\n12,1\n")).experiments[0].sampled.tolist() == [12]


def best(path, start):
    problem = get(path)
    return least_squares(lambda x: problem.simulated(x[None]).residuals[0], start, diff_step=1e-5).x


ORAL = """unknowns = { ka = [0.3, 10], k = [0.01, 0.3], V = [1, 100] }
    rates = { Gut = "-ka * Gut", C = "ka * Gut / V - k * C" }
    """


def test_doses_in_a_nonmem_file_are_no_zeros(tmp_path):
    def level(t):
        return sum(
            200 / 30 * 1.2 / 1.15 * (np.exp(-0.05 * s) - np.exp(-1.2 * s)) for s in (t, t - 24) if s > 0
        )

    rows = [f"1,{t},0,{level(t)},0,0" for t in (1, 2, 8, 24, 26, 36)] + ["1,0,200,0,1,1", "1,24,200,0,1,1"]
    text = f"""{ORAL}states = {{ Gut = 0, C = 0 }}
        events = [{{ time = [0, 24], set.Gut = "Gut + 200" }}]
        fit = {{ data = "d.csv", observables.DV = "C" }}"""
    path = write(tmp_path, {"m.toml": text, "d.csv": "\n".join(["ID,TIME,AMT,DV,EVID,MDV", *rows])})
    np.testing.assert_allclose(best(path, [1, 0.1, 20]), [1.2, 0.05, 30], rtol=1e-5)


def test_both_remedies_for_samples_before_the_start(tmp_path):
    content = "time,C\n-1,0\n-0.5,0\n0.5,2.22\n1,3.02\n2,3.54\n4,2.54\n6,1.79\n8,1.23\n12,0.48\n"
    text = ORAL + 'states = { Gut = 100, C = 0 }\n[fit]\ndata = "d.csv"'
    path = write(tmp_path, {"m.toml": text, "d.csv": content})
    with pytest.raises(DoubtError, match=r"lines 2-3.*start at -1.*added at 0.*an event"):
        get(path)
    answered(path, 0)
    np.testing.assert_allclose(best(path, [1, 0.1, 10]), [1.228, 0.2018, 20.13], rtol=1e-3)
    path.write_text(
        'start_time = -1\nevents = [{ time = 0, set.Gut = "Gut + 100" }]\n' + text.replace("= 100", "= 0")
    )
    np.testing.assert_allclose(best(path, [1, 0.1, 10]), [1.228, 0.2018, 20.13], rtol=1e-3)


@pytest.mark.parametrize(("answer", "k"), [(0, 0.1), (1, 0.1 * 10 / 2005)])
def test_calendar_years_need_a_start(tmp_path, answer, k):
    text = 'states.A = 40\nunknowns.k = [0, 1]\nrates.A = "-k * A"\n[fit]\ndata = "d.csv"'
    path = write(tmp_path, {"m.toml": text, "d.csv": f"Year,A\n1995,\n2005,{40 / np.e}\n"})
    answered(path, answer)
    assert value(get(path), k) < 1e-10


EVERY_12 = 'time = 0, every = 12, until = 24, set.C = "C + dose"'


def bolus(folder, content, fit="", event=EVERY_12, head=""):
    text = f"""{head}
        time_unit = "h"
        states = {{ C = 1, V = 2 }}
        constants = {{ dose = 10, late = 12 }}
        unknowns.k = [0, 1]
        rates = {{ C = "-k * C", V = 0 }}
        events = [{{ {event} }}]
        [fit]
        data = "d.csv"
        {fit}"""
    return write(folder, {"m.toml": text, "d.csv": content})


def level(t, *doses):
    return np.exp(-0.1 * t) + sum(10 * np.exp(-0.1 * (t - each)) for each in doses)


@pytest.mark.parametrize(
    ("event", "header", "written", "time", "earlier"),
    [
        (EVERY_12, "time", 0, 0, []),
        (EVERY_12, "time", 24, 24, [0, 12]),
        ('time = [1, "late"], set.C = "C + dose"', "time", 12, 12, [1]),
        ('time = 0.1, every = 0.1, set.C = "C + dose"', "time", 0.3, 0.3, [0.1, 0.2]),
        ('time = "1 / 3", set.C = "C + dose"', "time (min)", 20, 1 / 3, []),
        ('time = "2 / 3", set.C = "C + dose"', "time", 0.667, 2 / 3, []),
        ('time = 0.333, set.C = "C + dose"', "time (min)", 20, 0.333, []),
        ('when = "t > late", set.C = "C + dose"', "time", 12, 12, []),
    ],
)
def test_a_sample_at_an_event_is_taken_on_the_side_that_is_stated(
    tmp_path, event, header, written, time, earlier
):
    for answer, doses in enumerate([earlier, [*earlier, time]]):
        path = bolus(tmp_path, f"{header},C\n{written},{level(time, *doses)}\n", event=event)
        answered(path, answer)
        assert value(get(path), 0.1) < 1e-12


@pytest.mark.parametrize(
    ("header", "before", "after"),
    [("when", "Pre-dose", "post"), ("note", "trough", "after feed"), ("predose", 1, "")],
)
def test_a_column_says_it_row_by_row(tmp_path, header, before, after):
    rows = [
        (0, [], before),
        (0, [0], after),
        (5, [0], ""),
        (12, [0, 12], after),
        (12, [0], before),
        (24, [0, 12], before),
    ]
    content = f"time,C,{header}\n" + "".join(f"{t},{level(t, *doses)},{word}\n" for t, doses, word in rows)
    path = bolus(tmp_path, content)
    assert answered(path, 0).experiments[0].times.tolist() == [0, 0, 5, 12, 12, 24]
    problem = get(path)
    assert value(problem, 0.1) < 1e-12
    line, marks = problem.simulated.view(np.array([0.1]))[0].series
    for time, measured in zip(marks.x, marks.y, strict=True):
        assert np.isclose(line.y[np.isclose(line.x, time)], measured).any()


@pytest.mark.parametrize(
    ("content", "fit", "event"),
    [
        ("time,C\n36,1\n11.999,1\n12.001,1\n", "", EVERY_12),
        ("time,C,V\n12,,1\n13,1,1\n", "", EVERY_12),
        ("time,C,MDV\n12,0,1\n13,1,0\n", "", EVERY_12),
        ("time,C,D\n12,1,0\n", 'conditions.dose = "D"', EVERY_12),
        ("time,C\n12,1\n", "", 'time = 12, set.V = "V + 1"'),
        ("time,y\n12,1\n", 'observables.y = "C / V"', 'time = 12, set = { C = "0.9 * C", V = "0.9 * V" }'),
        ("time,C\n0.5,1\n", "", 'time = "k", set.C = "C + dose"'),
    ],
)
def test_nothing_is_asked_where_no_measured_value_jumps(tmp_path, content, fit, event):
    assert data_of(bolus(tmp_path, content, fit, event)).experiments[0].shifts is None


@pytest.mark.parametrize(
    ("content", "fit", "head", "message"),
    [
        ("time,C,at\n6,1,6\n12,1,6\n", 'conditions.late = "at"', "", "line 2: .*at_event"),
        ("time,H\n12,1\n", "", 'algebraic = { H = "H = 2 * G", G = "G^2 = C" }', "line 2: .*at_event"),
        ("time,C,s\n6,1,\n12,1,\n", 'at_event = "s"', "", "line 3.*Write before or after"),
        ("time,C\n1,1\n", 'at_event = "befor"', "", "Did you mean 'before'"),
    ],
)
def test_an_unsaid_side_is_refused(tmp_path, content, fit, head, message):
    with pytest.raises(InputError, match=message):
        data_of(bolus(tmp_path, content, fit, 'time = "late", set.C = "C + dose"', head))


@pytest.mark.parametrize("states", ["", "states.C = 1\nrates.C = 0"])
@pytest.mark.parametrize(("answer", "feed"), [(0, 1), (1, 3)])
def test_a_jump_of_an_input_that_is_observed(tmp_path, states, answer, feed):
    text = f"""{states}
        unknowns.k = [0, 9]
        [fit]
        data = "d.csv"
        observables.y = "k * F"
        inputs.F = {{ file = "f.csv", hold = true }}"""
    files = {"m.toml": text, "d.csv": f"time,y\n0,2\n1,2\n2,{2 * feed}\n", "f.csv": "time,F\n0,1\n1,1\n2,3\n"}
    answered(path := write(tmp_path, files), answer)
    assert value(get(path), 2) < 1e-12


def test_an_inputs_own_file_may_mark_rows(tmp_path):
    log = "time,T,valid,MDV\n0,20,1,1\n10,-999,0,1\n30,26,1,1\n"
    (only,) = read(tmp_path, CLEAN, 'inputs.T = { file = "log.csv" }', log=log).experiments
    assert only.inputs["T"].values.tolist() == [20, 26]
