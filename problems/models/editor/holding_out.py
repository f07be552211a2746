"""Changing which experiments a model file holds out, and adding later ones to it."""

from collections.abc import Mapping
from pathlib import Path

from eacop.errors import InputError
from eacop.problems.models import spec
from eacop.problems.models.editor.trial import change_fit
from eacop.problems.models.equations.data import read_data
from eacop.problems.models.equations.experiment import Data
from eacop.problems.models.equations.system import System
from eacop.problems.models.folder import Upload


def hold_out(path: Path, held: Mapping[str, bool], upload: Upload | None, predict: bool) -> None:
    """Experiments that `held` does not name stay as they are. Those of the upload are predicted or fitted.

    Raises:
        InputError: The model would be refused. Nothing is written.
    """
    before = _data(path)
    fitted = {each.name: False for each in before.experiments}
    now = fitted | {each.experiments[0].name: True for _, each in before.held_out}
    names = [name for name, was in now.items() if held.get(name, was)]
    if len(names) == len(now) and (predict or not upload):
        raise InputError("That would hold out every experiment. Leave at least one to be fitted.")
    change_fit(path, {"validate": names}, upload)
    if upload and predict:
        after = _data(path)
        added = [
            each.name for each in after.experiments if after.places[each.name] not in before.places.values()
        ]
        change_fit(path, {"validate": [*names, *added]})


def _data(path: Path) -> Data:
    model = spec.open_model(path)
    if model.fit is None:
        raise InputError(f"{path.name} no longer has data to fit. Open the model, and give it some.")
    return read_data(path, model.fit, System(model))[1]
