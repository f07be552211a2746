"""The command that fits a model to its data."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eacop import storage
from eacop.app.cli.arguments import Name, SearchEvals, SearchTime, Seed, number_option
from eacop.app.cli.console import err
from eacop.app.cli.results import Force, print_section
from eacop.app.cli.studies import print_failed_evaluations

if TYPE_CHECKING:
    from eacop.experiments.analysis.fits import FittedRun, ModelSelection
    from eacop.problems.models.scenarios import Scenario
    from eacop.storage import Workspace


def fit(
    models: Annotated[
        list[str],
        typer.Argument(
            metavar="MODEL [RIVAL]...",
            help="A model file or a built-in fit. Rivals for the same data are compared with it by AIC.",
        ),
    ],
    name: Name = None,
    output: Annotated[
        list[Path] | None,
        typer.Option("--output", "-o", help="A report to write: .html or .xlsx. Repeatable."),
    ] = None,
    profiles: Annotated[
        bool, typer.Option("--profiles", help="Add profile-likelihood intervals, which can take minutes.")
    ] = False,
    predict: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="Predict with another constant or initial value, or an input from a file. Repeatable.",
        ),
    ] = None,
    until: Annotated[float | None, number_option("Predict up to this time.")] = None,
    experiment: Annotated[
        str | None, typer.Option(help="The experiment that the prediction starts from. By default the first.")
    ] = None,
    seed: Seed = None,
    max_evals: SearchEvals = None,
    max_time: SearchTime = None,
    force: Force = False,
) -> None:
    """Fit a model to its data, and print the parameters with their errors.

    The search ends by itself once its independent starts agree. It is stored as a study.

    \b
    Examples:
      eacop fit growth.toml --output report.html
      eacop fit growth.toml --predict S0=30 --until 20
      eacop fit fed_batch.toml --predict F=feed2.csv --experiment E4
      eacop fit monod.toml contois.toml
    """
    from eacop.app.cli.watch import conclude, import_meanwhile, search
    from eacop.experiments.exchange.destinations import report_format
    from eacop.experiments.study.fits import plan_fit
    from eacop.problems.models.scenarios import Scenario

    asked = predict or until is not None or experiment is not None
    scenario = Scenario.parse(predict or (), until, experiment) if asked else None
    for path in output or ():
        report_format(path, force)
    workspace = storage.Workspace.open()
    import_meanwhile("fit_sections", figures=bool(output))
    plan = plan_fit(models, name, seed or 0, max_evals, max_time, scenario)
    status = search(workspace, plan, numbered=name is None)
    name = status.name

    def show() -> None:
        selection = _print_fits(_selection(workspace, name), profiles, scenario)
        print_failed_evaluations(workspace, name, status.evaluations)
        for path in output or ():
            from eacop.experiments.exchange.exporting import export_fits  # slow, so only if needed

            export_fits(name, selection, path, force)
            err.print(f"Wrote {path}")

    conclude(workspace, status, show)


def _selection(workspace: "Workspace", name: str) -> "ModelSelection":
    with err.status("Working out how well the parameters are known"):
        from eacop.experiments.analysis.comparison import Comparison
        from eacop.experiments.analysis.fits import ModelSelection, fitted_run
        from eacop.storage import results

        if len(ids := results.ids_of_runs(workspace, name)) == 1:  # comparing takes as long as a small search
            return ModelSelection([fitted_run(workspace, ids[0])])
        return ModelSelection.of(Comparison.find(workspace, [name]))


def _print_fits(selection: "ModelSelection", profiles: bool, scenario: "Scenario | None") -> "ModelSelection":
    """Returns the fits with their profiles and predictions."""
    from eacop.experiments.report import fit_sections
    from eacop.experiments.study.fits import check_same_data

    fits = []
    for found in selection.fits:
        if profiles:
            _compute_profiles(found)
        print_section(fit_sections.summary(found))
        fits.append(found.predicting(scenario) if scenario else found)
        for made in fits[-1].predictions:
            print_section(fit_sections.prediction(made))
    if len(fits) + len(selection.absent) > 1:
        check_same_data({found.label: found.assessment.info for found in fits})
        print_section(fit_sections.model_selection(selection))
    return replace(selection, fits=fits)


def _compute_profiles(found: "FittedRun") -> None:
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    with Progress(BarColumn(), MofNCompleteColumn(), TextColumn("profiles"), console=err) as bar:
        task = bar.add_task("", total=len(found.profiled_names))
        found.compute_profiles(lambda: bar.update(task, completed=len(found.profiles)))
