"""The names under which runs appear in MLflow. Stored runs carry them, so they never change."""

PARAMS = ("problem", "version", "method", "solver", "method_version", "run", "seed", "max_evals", "max_time")
FIGURES = ("objective", "gap", "solved", "violation", "evaluations", "failures", "seconds")
CURVE = "best_objective"
OPTION_PREFIX = "option."
PARAMETER_PREFIX = "parameter."
VALUE_PREFIX, ESTIMATE_PREFIX = "value.", "estimate."

RUN_KEY = "eacop.run"
STUDY_KEY = "eacop.study"
VERSIONS = "eacop.versions"
REVISION = "eacop.revision"
WARNINGS = "eacop.warnings"
SAW_RESIDUALS = "eacop.saw_residuals"
TASK = "eacop.task"
# The fit that a run rests on: its study's name, its RUN_KEY, and its id in MLflow.
FIT_STUDY, FIT_KEY, FIT_RUN = "eacop.fit_study", "eacop.fit_run", "eacop.fit_run_id"
# Before the name of a category's metric, which holds its position, this names the tag that holds its label.
LABEL_PREFIX = "eacop."
BEST_POINT = "best_point"
ERROR = "error"
NOTE = "mlflow.note.content"
# Of the description that we last gave an experiment, to tell whether somebody has edited it since.
DESCRIPTION_DIGEST = "eacop.description"
# Without this tag, MLflow's pages take an experiment for one that holds a language model's traces.
EXPERIMENT_KIND = {"mlflow.experimentKind": "custom_model_development"}


def is_reserved(tag: str) -> bool:
    """Whether eacop or MLflow sets this tag, as opposed to a user."""
    return tag in (BEST_POINT, ERROR) or tag.startswith(("eacop.", "mlflow.", f"{BEST_POINT}."))
