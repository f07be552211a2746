"""Ends a process and all that it started, once its owner is gone.

Run as a script, it waits for its standard input to close, which the system sees to however the owner
dies. It has to be a process of its own: a thread cannot act while a model is stuck in compiled code.
"""

import os
import signal
import sys
from contextlib import suppress

# Everything that a guarded process starts inherits this variable, whose value is unique to it.
MARK = "EACOP_PROCESS_TREE"


def kill_tree(pid: int, mark: str) -> None:
    """Kill a process, its group, and those descendants that have left the group or lost their parent."""
    import psutil

    doomed = []
    with suppress(psutil.Error):
        leader = psutil.Process(pid)
        doomed += [leader, *leader.children(recursive=True)]
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process in doomed or process.environ().get(MARK) == mark:
                process.kill()


if __name__ == "__main__":
    sys.stdin.read()
    kill_tree(int(sys.argv[1]), sys.argv[2])
