"""MLflow's process-wide settings, changed only for as long as we use it."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_VARIABLES = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # A request that MLflow's client repeats could create a run twice. Our own retries look first.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
}
_DEFAULTS = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}
# MLflow does without these, as its skinny package must, but imports them if it can.
_UNNEEDED = ("pandas", "polars", "pyarrow", "scipy")

_changing = threading.Lock()
_users = 0
_undo = ExitStack()


@contextmanager
def our_settings() -> Iterator[None]:
    """The first thread to enter applies them, and the last to leave puts the caller's own back."""
    global _users
    try:
        with _changing:
            _users += 1
            if _users == 1:
                _apply()
        yield
    finally:
        with _changing:
            _users -= 1
            if _users == 0:
                _undo.close()


def import_lightly() -> None:
    """Import MLflow without its support for data sets and models, for a process that only handles runs."""
    hidden = [name for name in _UNNEEDED if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        with our_settings():
            pass
    except ImportError:  # a later MLflow may need them, and is then imported afresh on first use
        hidden += [name for name in sys.modules if name.partition(".")[0] == "mlflow"]
    finally:
        for name in hidden:
            del sys.modules[name]


def _apply() -> None:
    for name, value in ({k: v for k, v in _DEFAULTS.items() if k not in os.environ} | _VARIABLES).items():
        _undo.callback(_restore, name, os.environ.get(name))
        os.environ[name] = value
    logger = logging.getLogger("mlflow")
    chosen = logger.level
    import mlflow  # noqa: F401 (the first import sets a level of its own)

    _undo.callback(logger.setLevel, chosen or logger.level)
    logger.setLevel(logging.CRITICAL)  # what it logs we raise, and without the credentials


def _restore(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value
