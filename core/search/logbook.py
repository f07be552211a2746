"""A search's checkpoint: a journal of notes, each of which is one of its events as JSON."""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eacop.errors import EacopWarning, InputError
from eacop.evaluation.checkpoint import append, checkpoint_path, exclusively
from eacop.evaluation.journal import packed_note, read

_HEADING = b"eacop search 1\n"

Event = list[Any]


class Logbook:
    """It is locked only while in use, so that a cell may be run again, or a second program may tell."""

    def __init__(self, checkpoint: object) -> None:
        self.path = checkpoint_path(checkpoint).absolute()
        self._size = self._count = 0

    @contextmanager
    def opened(self, events: list[Event]) -> Iterator[list[Event]]:
        """Gives the events that the file has beyond `events`. Afterwards it has all that these then hold."""
        with exclusively(self.path, _HEADING) as file:
            kept: list[Event] = []
            if os.fstat(file.fileno()).st_size != self._size:
                content = file.readall()
                _, sound, notes, *_ = read(content[len(_HEADING) :])
                size, kept = len(_HEADING) + sound, [json.loads(note) for note in notes]
                if not content.startswith(_HEADING):
                    raise self.refusal("is not that of a Search of this release of eacop")
                if content[size:].count(b'["') > 1:  # a crash cuts short only the last one
                    raise self.refusal(f"is damaged after {len(kept)} entries. Restore it from a copy")
                if kept[: len(events)] != events[: len(kept)]:
                    raise self.refusal("now holds another search")
                self._size, self._count = file.truncate(size), len(kept)
            yield kept[len(events) :]
            added = b"".join(packed_note(json.dumps(each).encode()) for each in events[self._count :])
            try:
                append(file, bytearray(added))
                self._size, self._count = self._size + len(added), len(events)
            except OSError as error:
                warnings.warn(
                    f"The checkpoint {self.path} could not be written ({error.strerror}). Keep this program "
                    "open: the next ask or tell tries again.",
                    EacopWarning,
                    stacklevel=6,
                )

    def refusal(self, reason: str) -> InputError:
        return InputError(f"The checkpoint {self.path} {reason}, or name another file.")
