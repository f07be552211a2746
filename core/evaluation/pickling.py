"""Pickling a model for other processes."""

import io
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle

from eacop.errors import InputError
from eacop.model import Model


def pickled(model: Model) -> bytes:
    payload = io.BytesIO()
    try:
        _Pickler(payload).dump(model)
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to other processes ({error}). Open files, locks and "
            "connections inside the function, or use workers=1."
        ) from error
    return payload.getvalue()


class _Pickler(cloudpickle.Pickler):
    """Also sends by value whatever lives in a module that was loaded by path: workers cannot import it."""

    def reducer_override(self, obj: Any) -> Any:
        module = sys.modules.get(obj.__module__) if isinstance(obj, FunctionType | type) else None
        if module is not None and not _importable(obj.__module__.partition(".")[0]):
            cloudpickle.register_pickle_by_value(module)
        return super().reducer_override(obj)


def _importable(package: str) -> bool:
    """Whether importing this name would bring the package that has it here, and not a namesake."""
    found = next(filter(None, (finder.find_spec(package, None) for finder in sys.meta_path)), None)
    loaded = getattr(sys.modules.get(package), "__spec__", None) or found
    return found is not None and loaded is not None and _home(found) == _home(loaded)


def _home(spec: ModuleSpec) -> Path | None:
    return Path(spec.origin).resolve() if spec.origin and spec.has_location else None
