"""The optimum against a model's constant, on a tank whose best filling is known."""

import io

import numpy as np
import openpyxl
import pytest
from scipy import stats

from eacop import InputError
from eacop.experiments import Study, compare, control
from support.commands import eacop
from support.model_files import write
from support.pages import pages_of
from support.workspaces import in_process

# A feed u for a time of 1 gives V = u, so the best is price * V - V² at V = max(least, price / 2), up to 2.
TANK = """
    name = "Tank"
    states = { V = 0 }
    constants = { least = 0, price = 2 }
    rates = { V = "u" }
    [control]
    steps = 1
    end_time = 1
    maximize = "price * V - V^2"
    end_constraints = ["V >= least"]
    inputs = { u = [0, 2] }
"""


@pytest.fixture(autouse=True)
def _here(workspace, monkeypatch):
    monkeypatch.setenv("EACOP_HOME", str(workspace.home))
    with in_process():
        yield


@pytest.fixture
def tank(tmp_path):
    return write(tmp_path / "tank", {"tank.toml": TANK})


def run(workspace, ref, methods="eacop-plus", name="sweep", runs=1, max_evals=400):
    return compare(control.submit(workspace, Study(name, ref, methods, runs, max_evals)), workspace=workspace)


def test_the_front_with_an_infeasible_end(workspace, tank, tmp_path):
    found = run(workspace, f"{tank}:least=1.5 0.5 3 1.2", runs=2)
    frame = found.trade_off
    assert frame.least.tolist() == [0.5, 1.2, 1.5, 3]
    assert frame.optimum.tolist() == pytest.approx([1, 0.96, 0.75, np.nan], abs=1e-4, nan_ok=True)
    assert frame.note.tolist() == ["", "", "", "infeasible"]
    assert "to 1 at least = 0.5. Nothing feasible was found at least = 3." in found.verdict
    line, upright = found.plot_trade_off().data
    assert np.isnan(line.y[-1])
    assert (upright.name, set(upright.x)) == ("Infeasible", {3})
    assert "Ranking" not in found.tables()
    assert "had not finished" in compare("sweep", budget=3, workspace=workspace).verdict
    assert "infeasible" in repr(found)
    printed = eacop("compare", "sweep")
    assert "Trade-off" in printed
    assert "Rank" not in printed

    found.export(tmp_path / "report.html")
    assert "against least" in (tmp_path / "report.html").read_text(encoding="utf-8")
    found.export(tmp_path / "report.xlsx")
    book = openpyxl.load_workbook(io.BytesIO((tmp_path / "report.xlsx").read_bytes()))
    assert list(book["Trade-off"].values)[-1] == (3, None, "infeasible")


def test_a_second_constant_gives_a_line_for_each_value(workspace, tank):
    found = run(workspace, f"{tank}:least=0 1.75,price=2 3")
    lines = {each.name: each.y for each in found.plot_trade_off().data}
    assert lines.keys() == {"price = 2", "price = 3"}
    assert lines["price = 2"] == pytest.approx([1, 0.4375], abs=1e-4)
    assert lines["price = 3"] == pytest.approx([2.25, 2.1875], abs=1e-4)


def test_a_point_that_another_s_solution_beats_is_no_optimum(workspace, tank):
    """One evaluation is too few, and the second study's solution shows that."""
    run(workspace, f"{tank}:least=1.2 1.3", name="long")
    start = tank.with_name("tank.toml")
    start.write_text(start.read_text().replace("u = [0, 2]", "u = { lower = 0, upper = 2, start = 1.9 }"))
    run(workspace, f"{tank}:least=0.5 1.95", name="short", max_evals=1)
    found = compare("long", "short", workspace=workspace)
    beaten = found.trade_off.set_index("least").loc[0.5]
    assert np.isnan(beaten.optimum)
    assert "least = 1.2, long gives 0.96" in beaten.note
    assert "had not finished at (least = 0.5, short)" in found.verdict
    assert "short: search unfinished" in [each.name for each in found.plot_trade_off().data]


def test_several_methods_keep_their_ranking(workspace, tank):
    found = run(workspace, f"{tank}:price=1 2", ["de", "eacop-plus"])
    assert {"Trade-off", "Ranking"} <= found.tables().keys()
    assert found.trade_off.optimum.tolist() == pytest.approx([0.25, 1], abs=1e-4)


def test_one_value_is_no_trade_off(workspace, tank):
    with pytest.raises(InputError, match="constants of 0 models"):
        run(workspace, f"{tank}:price=1").plot_trade_off()


def test_nothing_is_drawn_if_nothing_is_feasible(workspace, tank):
    found = run(workspace, f"{tank}:least=3 4")
    assert found.verdict == "Nothing feasible was found at least = 3 and least = 4."
    with pytest.raises(InputError, match="nothing to draw"):
        found.plot_trade_off()


def test_compare_opens_on_the_trade_off_and_leads_to_a_point_s_solution(workspace, tank):
    frame = run(workspace, f"{tank}:least=0.5 1.5").trade_off
    with pages_of(workspace) as tab:
        page = tab("/compare", study="sweep")
        assert "Ranking" not in page.text
        page.choose("Solution for", "least = 1.5")
        assert page.address == f"/solutions?study=sweep&id={frame.run_id[1]}"


def test_launch_sweeps_a_constant_and_refuses_what_is_no_number(workspace, tank):
    with pages_of(workspace) as tab:
        page = tab("/launch", problem=str(tank), method="eacop-plus")
        page.type("least", "1 x")
        assert "least is 'x'" in page.said("error")
        assert page.find("Launch").disabled
        page.type("least", "1,2; 1,5").type("price", "1 2 3").type("Repeats", 1).type(
            "Evaluations per run", 200
        )
        assert "6 problems × 1 method × 1 repeat" in page.text
        page.press("Launch")
    frame = compare("My study", workspace=workspace).trade_off
    assert list(frame)[:2] == ["price", "least"]
    assert frame.optimum.tolist() == pytest.approx([-0.24, 0.96, 2.25, -0.75, 0.75, 2.25], abs=1e-3)


def test_a_recipe_from_launch_is_fitted_first_and_has_intervals(workspace, tmp_path):
    """V = k u, so with u = 2 the interval of the best V is twice that of the slope k."""
    model = TANK.replace('V = "u"', 'V = "k * u"').replace("price * V - V^2", "price * V")
    model = model.replace("[control]", "unknowns = { k = [0.1, 5] }\n    [control]")
    model += '[fit]\n    data = "data.csv"\n    noise = "pooled"\n    inputs = { u = "u" }\n'
    t = np.arange(1.0, 13)
    level = 1.5 * t + 0.3 * np.sin(t**2)
    data = "time,u,V\n" + "\n".join(f"{a},1,{b}" for a, b in zip(t, level, strict=True))
    path = write(tmp_path / "fitted", {"tank.toml": model, "data.csv": data})
    with pages_of(workspace) as tab:
        page = tab("/launch", problem=str(path), method="eacop-plus").choose(
            "Task for tank.toml", "Best recipe"
        )
        page.type("price", "1 2").type("Repeats", 1).type("Evaluations per run", 200).press("Launch")
    frame = compare("My study", workspace=workspace).trade_off
    k = t @ level / (t @ t)
    half = stats.t.ppf(0.975, 11) * np.sqrt(((level - k * t) ** 2).sum() / 11 / (t @ t))
    assert frame.optimum.tolist() == pytest.approx([2 * k, 4 * k], rel=1e-4)
    assert (frame.upper - frame.lower).tolist() == pytest.approx([4 * half, 8 * half], rel=0.05)
