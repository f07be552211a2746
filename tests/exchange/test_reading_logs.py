"""Importing what ioh and coco-experiment write, against the values that their problems returned."""

import gzip
import re
import sys
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import ioh
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eacop import InputError
from eacop.experiments.exchange.importing.logs import files, holds_logs, read_logs
from eacop.problems.catalogue import entry
from support.benchmark_logs import (
    EARLIER_IOH,
    coco_folder,
    contents,
    held,
    ioh_folder,
    search,
    tarred,
    zipped,
)

IOH_INDEX, IOH_DATA = "IOHprofiler_f1_Sphere.json", "data_f1_Sphere/IOHprofiler_f1_DIM2.dat"
COCO_INDEX, COCO_DATA = "bbobexp_f1.info", "data_f1/bbobexp_f1_DIM2.dat"


@cache
def sample(kind):
    """The files of two runs on the sphere."""
    if kind == "earlier":
        return contents(EARLIER_IOH / "0.3.2.8.3")
    with tempfile.TemporaryDirectory() as scratch:
        if kind == "coco":
            return contents(coco_folder(Path(scratch), instances="1,2", functions="1", dimensions="1")[0])
        ioh_folder(Path(scratch, "logs"), [ioh.get_problem(1, 1, 2), ioh.get_problem(1, 2, 2)])
        return contents(Path(scratch, "logs"))


def edited(kind, path, change):
    """A zip of the sample with one file changed, or without it."""
    changed = sample(kind) | {path: change and change(sample(kind)[path].decode()).encode()}
    return zipped({path: content for path, content in changed.items() if content is not None})


def same(one, other):
    return one.runs.equals(other.runs) and one.traces == other.traces


def says(imported, words):
    return any(words in note for note in imported.notes)


def test_ioh_runs_land_on_our_bbob_problems_with_their_curves(tmp_path):
    numbers = [(f, i, d) for f in range(1, 25) for i, d in ((1, 2), (72, 3))]
    values = ioh_folder(tmp_path / "logs", [ioh.get_problem(*n) for n in numbers], repeats=2)
    imported = read_logs(tmp_path / "logs")
    runs = imported.runs.set_index(["problem", "run"]).assign(trace=imported.traces)
    assert len(runs) == len(values)
    for number, returned in enumerate(values):
        function, instance, dimension = numbers[number // 2]
        run = runs.loc[f"bbob/f{function:02}-i{instance:02}-d{dimension:02}", number % 2 + 1]
        assert (run.method, run.evaluations, run.dimension) == ("walk", 150, dimension)
        assert run.best_known == pytest.approx(ioh.get_problem(function, instance, dimension).optimum.y)
        assert run.objective == pytest.approx(returned.min(), rel=1e-14, abs=1e-12)
        so_far = np.minimum.accumulate(returned)
        assert held(run.trace, np.arange(1, 151)) == pytest.approx(so_far, rel=1e-14, abs=2e-10)


def test_coco_runs_are_exact_at_its_targets_and_budgets_through_restarts_and_repeats(tmp_path):
    folder, made = coco_folder(tmp_path)
    imported = read_logs(folder)
    made.sort(key=lambda run: run[0].split("_")[1])  # an index for each function
    assert imported.runs.run.tolist() == [1, 1, 2] * 4
    for run, trace, (name, returned) in zip(imported.runs.itertuples(), imported.traces, made, strict=True):
        problem, so_far = entry(name), np.minimum.accumulate(returned)
        assert (run.problem, run.method, run.evaluations) == (problem.id, "walk, v2", 170)
        budgets = np.array([1, 10, 100, 170])
        gaps = held(trace, budgets) - problem.best_known
        assert gaps == pytest.approx(so_far[budgets - 1] - problem.best_known, rel=1e-9, abs=1e-12)
        for target in problem.best_known + np.logspace(2, -8, 51):
            first = trace.evaluations[trace.objective <= target][:1]
            assert first.tolist() == (np.flatnonzero(so_far <= target)[:1] + 1).tolist()


@pytest.mark.parametrize(("release", "solved_after"), [("0.3.2.8.3", 6), ("0.3.2.7", 7)])
def test_the_info_files_of_earlier_ioh(release, solved_after):
    """Those releases logged the sphere at 2, 0.2, 0.02, ... from its optimum, to 10 and to 6 decimals."""
    imported = read_logs(EARLIER_IOH / release)
    runs, curve = imported.runs, imported.traces[0]
    assert runs.problem.tolist() == ["bbob/f01-i01-d02", "bbob/f01-i02-d02", "f1 OneMax (instance 2, 4-D)"]
    assert (runs.evaluations.tolist(), runs.sense.tolist()) == ([9, 5, 6], ["min", "min", "max"])
    assert runs.objective.tolist() == pytest.approx([79.48 + 4e-12, 394.4804, 3], abs=1e-13)
    assert set(runs.method) == {"Tenths, v1"}
    assert curve.objective[:4] - 79.48 == pytest.approx([4, 4e-2, 4e-4, 4e-6])
    assert curve.evaluations[curve.objective <= runs.solved_at[0]][0] == solved_after
    assert ("few decimals" in runs.warnings[0]) == (release == "0.3.2.7")


def test_the_first_coco_loggers_with_windows_paths_and_a_run_that_was_never_closed():
    index = "funcId = 1, DIM = 2, Precision = 1.000e-008, algId = 'OLD'\n% a, b\n"
    index += "data_f1\\bbobexp_f1_DIM2.dat, 1:90|-8.0e-009, 2\n"
    header = (
        "% function evaluation | noise-free fitness - Fopt ({:e}) | best noise-free fitness - Fopt | x1\n"
    )
    first, second = header.format(79.48), header.format(394.48)
    written = {
        COCO_INDEX: index,
        COCO_DATA: f"{first}1 +5.0e+000 +5.0e+000 0 0\n80 +2.0e-009 +2.0e-009 0 0\n{second}1 7 7 0 0\n",
        "data_f1/bbobexp_f1_DIM2.tdat": f"{first}10 9 4 0 0\n% restart\n90 1 2e-9 0 0\n{second}10 9 6 0 0\n",
    }
    imported = read_logs(zipped({path: text.replace("\n", "\r\n") for path, text in written.items()}))
    assert imported.runs.status.tolist() == ["finished", "cancelled"]
    assert imported.runs.evaluations.tolist() == [90, 10]
    assert imported.runs.objective.tolist() == [79.48 + 2e-9, 394.48 + 6]
    assert imported.traces[0].evaluations.tolist() == [1, 10, 80]


def test_a_gap_that_the_rows_round_to_the_target_is_not_solved(tmp_path):
    def nearly(problem, *_):
        problem(np.add(problem.optimum.x, [1.00004e-8**0.5, 0]))

    ioh_folder(tmp_path / "logs", [ioh.get_problem(1, 1, 2)], run=nearly)
    assert "1 0.0000000100" in (tmp_path / "logs" / IOH_DATA).read_text()
    assert read_logs(tmp_path / "logs").comparison().runs.solved.tolist() == [False]


def test_maximised_and_wrapped_problems_keep_their_values(tmp_path):
    def bits(problem, dimension, seed):
        return [problem(x) for x in np.random.default_rng(seed).integers(0, 2, (20, dimension))]

    ones = ioh_folder(tmp_path / "a", [ioh.get_problem(1, 1, 16, ioh.ProblemClass.PBO)], run=bits)[0]
    own = ioh_folder(tmp_path / "b", [ioh.wrap_problem(lambda x: x @ x - 3, "bowl", dimension=2)])[0]
    imported = read_logs(tmp_path)
    assert imported.runs.sense.tolist() == ["max", "min"]
    assert imported.runs.objective.tolist() == [max(ones), min(own)]
    assert held(imported.traces[0], np.arange(1, 21)).tolist() == np.maximum.accumulate(ones).tolist()
    assert imported.runs.best_known.isna().all()


def test_a_suite_with_bbobs_names_is_told_apart_by_its_points(tmp_path, monkeypatch):
    ioh_folder(tmp_path / "logs", [ioh.get_problem(1, 1, 2, ioh.ProblemClass.SBOX)])
    imported = read_logs(tmp_path / "logs")
    assert imported.runs.problem.tolist() == ["f1 Sphere (instance 1, 2-D)"]
    assert says(imported, "Kept apart")
    monkeypatch.setitem(sys.modules, "ioh", None)
    assert says(read_logs(tmp_path / "logs"), "SBOX-COST")


def test_another_optimum_is_another_problem():
    imported = read_logs(edited("coco", COCO_DATA, lambda text: text.replace("(7.948", "(7.949")))
    assert imported.runs.problem.tolist() == ["bbob f1 (instance 1, 2-D)", "bbob/f01-i02-d02"]
    assert says(imported, "Kept apart")


def test_a_value_logged_without_its_penalty_is_marked(tmp_path):
    returned = ioh_folder(tmp_path / "logs", [ioh.get_problem(23, 1, 2)], run=lambda f, *_: f([7.0, 0.0]))
    run = read_logs(tmp_path / "logs").runs.iloc[0]
    assert run.objective == pytest.approx(returned[0] - (7 - 5) ** 2)
    assert "outside the box" in run.warnings


@pytest.mark.parametrize(
    ("suite", "function"), [("bbob-largescale", 1), ("bbob-boxed", 1), ("bbob-noisy", 101)]
)
def test_cocos_other_suites_are_problems_of_their_own(suite, function, tmp_path):
    run = read_logs(coco_folder(tmp_path, suite, "1", "1", "1")[0]).runs.iloc[0]
    assert run.problem == f"{suite} f{function} (instance 1, {run.dimension}-D)"
    assert (run.best_known, run.solved_at) == (0, 1e-8)


@pytest.mark.parametrize(("suite", "cause"), [("bbob-biobj", "two obj"), ("bbob-constrained", "violation")])
def test_suites_that_do_not_compare_are_refused(suite, cause, tmp_path):
    folder, _ = coco_folder(tmp_path, suite, "1", "1", "1", run=lambda f, n, *_: f(np.zeros(n)))
    with pytest.raises(InputError, match=cause):
        read_logs(folder)


def test_algorithms_are_methods_and_namesakes_are_pooled_only_where_they_do_not_meet(tmp_path):
    for folder, name, function in (("a", "A", 1), ("a-1", "A", 2), ("b", "B", 1), ("c", "B", 1)):
        ioh_folder(tmp_path / folder, [ioh.get_problem(function, 1, 2)], name)
    assert read_logs(tmp_path).runs.method.tolist() == ["A", "B (b)", "B (c)", "A"]
    pooled = read_logs(tmp_path, "all").runs
    assert sorted(zip(pooled.method, pooled.run, strict=True)) == [("all", n) for n in (1, 1, 2, 3)]


@pytest.mark.parametrize("trigger", [ioh.logger.trigger.ALWAYS, ioh.logger.trigger.ON_IMPROVEMENT])
def test_more_rows_and_columns_change_nothing(trigger, tmp_path):
    more = {"store_positions": True, "additional_properties": [ioh.logger.property.TRANSFORMEDY]}
    ioh_folder(tmp_path / "logs", [ioh.get_problem(1, i, 2) for i in (1, 2)], triggers=[trigger], **more)
    assert same(read_logs(tmp_path / "logs"), read_logs(zipped(sample("ioh"))))


def test_what_ioh_writes_though_json_forbids_it_is_read(tmp_path):
    logger = ioh.logger.Analyzer(root=str(tmp_path), algorithm_name="a, nan, b", algorithm_info="two\nlines")
    algorithm = SimpleNamespace(sigma=np.nan)
    logger.add_run_attributes(algorithm, ["sigma"])
    (problem := ioh.get_problem(1, 1, 2)).attach_logger(logger)
    value = problem([1, 1])
    problem.reset()
    logger.close()
    runs = read_logs(tmp_path).runs
    assert (runs.method.tolist(), runs.objective.tolist()) == (["a, nan, b"], [pytest.approx(value)])


def test_rows_that_no_index_lists_are_not_given_to_another_run(tmp_path):
    def run(problem, dimension, seed):
        return search(problem, dimension, seed) if seed else problem([1e300, 0])

    values = ioh_folder(tmp_path / "logs", [ioh.get_problem(1, i, 2) for i in (1, 2)], run=run)
    imported = read_logs(tmp_path / "logs")
    assert imported.runs.problem.tolist() == ["bbob/f01-i02-d02"]
    assert imported.runs.objective[0] == pytest.approx(values[1].min(), abs=1e-12)
    assert says(imported, "no index lists them: 1 run")


@pytest.mark.parametrize("kind", ["ioh", "earlier", "coco"])
def test_every_way_of_packing_and_saving_gives_the_same_runs(kind):
    clean = read_logs(zipped(sample(kind)))
    litter = {"__MACOSX/._IOHprofiler_f1.json": b"\0\5", "settings.json": b"[1]", "notes.info": b"hello"}
    nested = {f"./results/é/{path}": content for path, content in sample(kind).items()}
    sources = [tarred(nested), tarred(nested, "w"), zipped(sample(kind) | litter)]
    sources.append(zipped({path.replace("/", "\\"): content for path, content in nested.items()}))
    for encoding in ("utf-8-sig", "utf-16"):
        saved = {p: c.decode().replace("\n", " \r\n\r\n").encode(encoding) for p, c in sample(kind).items()}
        sources.append(zipped(saved))
    for source in sources:
        assert holds_logs(source)
        assert same(read_logs(source), clean)


def test_an_algorithm_that_is_named_in_another_encoding():
    files = sample("coco")
    index = re.sub(r"algId = '[^']*'", "algId = 'Отжиг'", files[COCO_INDEX].decode())
    source = zipped(files | {COCO_INDEX: index.encode("cp1251")})
    with pytest.raises(InputError, match="Give its encoding"):
        read_logs(source)
    assert set(read_logs(source, encoding="cp1251").runs.method) == {"Отжиг"}


@pytest.mark.parametrize(
    ("kind", "path", "change", "cause"),
    [
        ("ioh", IOH_DATA, None, "Give the whole folder"),
        ("ioh", IOH_INDEX, None, "holds no runs"),
        ("ioh", IOH_INDEX, lambda text: text[:300], "line 1[0-9]: this is not valid JSON"),
        (
            "ioh",
            IOH_INDEX,
            lambda text: text.replace('"evals": 150', '"evals": -1'),
            "'evals' is not between",
        ),
        ("ioh", IOH_INDEX, lambda text: text.replace("data_f1_Sphere", "../.."), "not in logs.zip"),
        ("ioh", IOH_INDEX, lambda text: text.replace("walk", "a\\nb"), "control characters"),
        ("ioh", IOH_DATA, lambda text: text[: len(text) * 3 // 4].rpartition("\n")[0], "agree with run 2"),
        ("ioh", IOH_DATA, lambda text: text.replace(".", ","), "line 2: "),
        ("ioh", IOH_DATA, lambda text: text.replace("\nevaluations raw_y", ""), "follows the row above"),
        ("ioh", IOH_DATA, lambda text: text.replace("raw_y", "y1"), "no column raw_y"),
        ("coco", COCO_INDEX, lambda text: text.replace("|", "!"), "line 3 "),
        ("coco", COCO_INDEX, lambda text: re.sub(r"\|\S+", "|9.9e+03,", text), "agree with run 1"),
        ("coco", COCO_DATA, lambda text: text[: text.rindex("% f")], "one of them is damaged"),
        ("earlier", "IOHprofiler_f1_Sphere.info", lambda text: text.replace('"T"', '"F"'), "agree with run"),
    ],
)
def test_damage_is_refused_with_its_place(kind, path, change, cause):
    with pytest.raises(InputError, match=cause):
        read_logs(edited(kind, path, change))


def test_an_index_alone_and_a_table_are_not_taken_for_logs():
    with pytest.raises(InputError, match="Give the folder"):
        holds_logs((IOH_INDEX, sample("ioh")[IOH_INDEX]))
    assert not holds_logs(("runs.json", b"problem,method,objective"))
    assert not holds_logs(("runs.xlsx", zipped({"a": b""})[1]))


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_archives_past_a_limit_or_leading_outside_are_refused(pack, monkeypatch):
    for path in ("../x.dat", "/x.dat", "C:\\x.dat", "a\\..\\..\\x.dat"):
        with pytest.raises(InputError, match="outside its folder"):
            read_logs(pack(sample("ioh") | {path: b""}))
    monkeypatch.setattr(files, "MAX_FILES", 20)
    monkeypatch.setattr(files, "MAX_BYTES", 2**20)
    for more in ({str(n): b"" for n in range(20)}, {"zeros": bytes(2**20)}):
        with pytest.raises(InputError, match="limit of 20 files or 1 MB"):
            read_logs(pack(sample("ioh") | more))
    name, content = pack(sample("ioh"))
    for broken in (content[:-30], gzip.compress(b"a,b\n1,2")):
        with pytest.raises(InputError, match="cannot be read"):
            read_logs((name, broken))


@settings(max_examples=40)
@given(st.sampled_from(["ioh", "earlier", "coco"]), st.data())
def test_any_edit_gives_sound_runs_or_a_refusal(kind, data):
    path = data.draw(st.sampled_from(sorted(sample(kind))))
    pieces = re.findall(r"[\w.+-]+|.|\n", sample(kind)[path].decode())
    odd = [*"\n\"',:|%{}[]= ", "", "0", "-1", "nan", "-inf", "1e999", "1e-999", "9" * 30, "null", "true", "é"]
    for _ in range(data.draw(st.integers(1, 3))):
        pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(st.sampled_from(odd))
    try:
        imported = read_logs(edited(kind, path, lambda _: "".join(pieces)))
    except InputError:
        return
    for run, trace in zip(imported.runs.itertuples(), imported.traces, strict=True):
        if trace:
            assert (np.diff([0, *trace.evaluations, run.evaluations + 1]) > 0).all()
            assert (np.diff(trace.objective) * (-1 if run.sense == "max" else 1) <= 0).all()
            assert np.isfinite(run.objective)
            assert run.objective == trace.objective[-1]
