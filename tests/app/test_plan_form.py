"""The way from the Fits page to the short form, where the fit's model is not simply there."""

import shutil

import pytest

from eacop.experiments import control
from support.model_files import EXAMPLES, write
from support.workspaces import in_process

LINE = "from eacop import Problem\nproblem = Problem(lambda x: x[0] - [1, 2], [(0, 3)], residuals=True)"


def fitted(tab, workspace, model):
    name = control.submit_fit(workspace, model)
    return tab("/fit", study=name)


@pytest.mark.parametrize("why", ["lies outside the workspace", "has gone"])
def test_a_model_from_elsewhere_is_copied_once_and_optimised(tab, workspace, tmp_path, why):
    mine = shutil.copytree(EXAMPLES / "michaelis_menten", tmp_path / "mine") / "michaelis_menten.toml"
    with in_process():
        page = fitted(tab, workspace, mine)
        if why == "has gone":
            shutil.rmtree(mine.parent)
        page.press("Optimise").type("Constraint 1", "S <= most").type("Value of most", "1 2 3")
        page.press("Find the 3 best recipes")
        assert (page.path, control.list_studies(workspace)[0].runs) == ("/solutions", 3)
        page.press("Change the goal")
        assert page.find("Value of most", "text_input").value == "1; 2; 3"
        page.open("Fits").press("Optimise")
    assert page.find("Value of most", "text_input").value == "1"
    assert len(list(workspace.models.glob("*/*.toml"))) == 1
    assert why == "has gone" or "[control]" not in mine.read_text()


def test_a_model_whose_equations_have_changed_is_fitted_again_and_the_draft_waits(tab, workspace):
    with in_process():
        page = tab("/models").press("A Michaelis–Menten curve").press("Fit")
        page.press("Optimise").type("Objective", "Rate - S")
        [path] = workspace.models.glob("*/*.toml")
        path.write_text(path.read_text().replace("(Km + S)", "(2 * Km + S)"))
        assert "needs a finished fit of the model as it is now" in page.draw().said("info")
        page.press("Fit").press("Optimise")
    assert (page.find("Objective", "text_input").value, "michaelis_menten 2" in page.text) == (
        "Rate - S",
        True,
    )


def test_a_model_that_is_not_equations_says_why_it_cannot_go_on(tab, workspace):
    with in_process():
        page = fitted(tab, workspace, write(workspace.models, {"line.py": LINE}))
    assert "line.py is not written as equations" in page.press("Next experiment").said("error")
