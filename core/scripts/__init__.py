"""Running a user's Python file, be it a model or a method."""

# Users' code gets none of the workspace's credentials, and sets keep their order in every process.
SCRIPT_ENVIRONMENT = {
    **dict.fromkeys(("EACOP_DATABASE_URL", "MLFLOW_TRACKING_URI", "EACOP_PASSWORD"), ""),
    "PYTHONHASHSEED": "0",
}
LOAD_SECONDS = 180.0
# A first load may import or compile for a while, however short the runs are meant to be.
_LEAST_LOAD_LIMIT = 30.0


def seconds_to_load(stall_time: float | None, max_time: float | None) -> float:
    """How long a file may take to load, in a study with these limits."""
    return max(stall_time or min(max_time or LOAD_SECONDS, LOAD_SECONDS), _LEAST_LOAD_LIMIT)
