import pickle
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest

from eacop import InputError
from eacop.problems import entries, get, select
from eacop.problems.catalogue import GROUPS, entry, is_model_file


def test_every_id_and_name_finds_its_own_entry():
    assert len(entries()) == 173
    for listed in entries():
        assert entry(listed.id) is entry(listed.name) is entry(listed.name.upper()) is listed
        assert select(listed.name) == [listed.id]


@pytest.mark.parametrize(
    ("typed", "id"),
    [
        ("branin", "lm/01"),
        (" LM/1 ", "lm/01"),
        ("six-hump camelback", "lm/09"),
        ("rosenbrock 10", "lm/29"),
        ("cec2005/f8-d10", "cec2005/f08-d10"),
        ("F16 30D", "cec2005/f16-d30"),
        ("F9 (10-D)", "cec2005/f09-d10"),
        ("CEC F9 Rastrigin (10-D)", "cec2005/f09-d10"),
        ("alpha pinene", "bio/alpha-pinene"),
        ("wastewater", "bio/wastewater"),
        ("Drying", "bio/drying"),
        ("ethanol-10", "bio/ethanol-10"),
    ],
)
def test_spelling_is_forgiven(typed, id):
    assert entry(typed).id == id


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        ("Brannin", "'Branin'"),
        ("rosenbrock", "'Rosenbrock(10)'"),
        ("bio/ethanol", "'Ethanol (20 steps)'"),
        ("never-solve", "'never-solved'"),
        ("lmm/*", "'lm/*'"),
        ("", "'lm/01'"),
    ],
)
def test_a_mistyped_name_gets_a_suggestion(typed, hint):
    with pytest.raises(InputError) as refusal:
        select([typed])
    assert hint in str(refusal.value)


def test_a_group_is_not_one_problem():
    with pytest.raises(InputError, match="group"):
        get("never-solved")


def test_selection_keeps_order_and_drops_repeats():
    assert select(["Booth", "lm/0[17]", "shekel*"]) == ["lm/07", "lm/01", "lm/16", "lm/17", "lm/18"]
    assert select("lm/*") == select("LM") == [f"lm/{number:02}" for number in range(1, 41)]


def test_the_never_solved_group_is_the_papers():
    numbers = (8, 13, 14, 16, 17, 18, 19, 20, 21, 22, 23, 24)
    assert select("never-solved") == [f"cec2005/f{n:02}-d{d}" for d in (10, 30) for n in numbers]
    assert select(["never-solved-d10", "never-solved-d30"]) == select("never-solved")
    assert all(select(name) == list(group.ids) != [] for name, group in GROUPS.items())


def test_model_files_are_selected_by_absolute_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant [1].PY").touch()
    assert select(["plant [1].PY"]) == [str((tmp_path / "plant [1].PY").resolve())]
    assert not is_model_file("bio/lee-ramirez-q2.5-10")
    with pytest.raises(InputError, match="no model file"):
        select(["missing.toml"])


def test_listing_loads_nothing_heavy():
    code = (
        "import sys; from eacop.problems import get, select; select('*'); get('lm/01');"
        "from eacop.problems.catalogue import entry; [entry(id) for id in select('bbob-d2')];"
        "assert not {'ioh', 'numba', 'optproblems', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_reconstructions_say_so():
    flagged = [listed for listed in entries() if listed.reconstruction]
    assert [listed.id for listed in flagged] == ["bio/wastewater", "bio/drying"]
    assert all("reconstruction" in e.name and "reconstruction" in e.description for e in flagged)


@pytest.mark.parametrize("listed", [*entries(), entry("bbob/f21-i03-d05")], ids=lambda listed: listed.id)
def test_every_problem_keeps_its_entrys_promises(listed):
    problem = get(listed.id)
    for field in ("name", "dimension", "sense", "best_known", "solved_at", "budget", "noisy", "source"):
        assert getattr(problem, field) == getattr(listed, field)
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (7, problem.dimension))
    whole = problem.evaluate(points, seed=0)
    assert np.isfinite([whole.objective, whole.violation]).all()
    assert len(problem.constraint_names) == whole.ineq.shape[1] + whole.eq.shape[1]
    assert listed.constrained == bool(problem.constraint_names)

    # Bit for bit, alone or in a batch, here or in a worker.
    quiet = get(listed.id, noise=False)
    whole, sent = quiet.evaluate(points), pickle.loads(cloudpickle.dumps(quiet))
    for i, point in enumerate(points):
        alone = sent.evaluate(point)
        assert alone.objective[0] == whole.objective[i]
        assert (alone.ineq[0] == whole.ineq[i]).all()
