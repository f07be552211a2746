"""A model file that is slow enough to be kept, counts its simulations, and waits after a given number."""

from pathlib import Path

import psutil
import sqlalchemy as sa

from eacop.evaluation import journal
from eacop.storage.database import schema
from support.troubled_models import is_alive
from support.workspaces import eventually

MODEL = """
import os, sys, time
from pathlib import Path

from eacop import Problem

CUES = Path({cues!r})
IN_A_RUN = sys.orig_argv[-1].endswith((".worker", ".parallel"))


def cost(x):
    if IN_A_RUN:
        while len((CUES / "done").read_text().split()) >= int((CUES / "limit").read_text()):
            (CUES / f"{{os.getpid()}}.held").touch()
            time.sleep(0.02)
        time.sleep(0.025)
        with open(CUES / "done", "a") as file:
            file.write(f"{{os.getpid()}} ")
    return (x[0] - 1.5) ** 2 + abs(x[1])


problem = Problem(cost, [(-5, 5), (-5, 5)])
"""


class SlowModel:
    """It has the values of a `TroubledModel`."""

    def __init__(self, folder):
        self.cues, self.path = Path(folder, "cues"), Path(folder, "model", "bowl.py")
        for needed in (self.cues, self.path.parent):
            needed.mkdir(parents=True)
        (self.cues / "done").touch()
        self.hold_at(0)
        self.path.write_text(MODEL.format(cues=str(self.cues)))

    def hold_at(self, simulations):
        self._limit = simulations
        (self.cues / "next").write_text(str(simulations))
        (self.cues / "next").replace(self.cues / "limit")

    def simulations(self):
        """The process of each one that was completed."""
        return (self.cues / "done").read_text().split()

    def held(self):
        """Wait until the limit is reached, and return the processes that have had to wait."""
        eventually(lambda: len(self.simulations()) >= self._limit)

        def waiting():
            pids = (int(path.stem) for path in self.cues.glob("*.held"))
            return list(filter(is_alive, map(psutil.Process, filter(psutil.pid_exists, pids))))

        return eventually(waiting)


def kept_evaluations(workspace):
    with workspace.reading() as db:
        kept = b"".join(db.scalars(sa.select(schema.journals.c.records)))
    return sum(len(record.points) for record in journal.read(kept)[0])
