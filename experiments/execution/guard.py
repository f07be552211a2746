"""Ends a process and all that it started, once its owner is gone.

Run as a script, it waits for its standard input to close, which the system sees to however the owner
dies. It has to be a process of its own: a thread cannot act while a model is stuck in compiled code.
"""

import os
import signal
import sys
from contextlib import suppress


def kill_tree(pid: int) -> None:
    """Kill a leader of a process group, the group, and any descendants that have left it."""
    import psutil

    with suppress(psutil.Error):
        leader = psutil.Process(pid)
        for process in [leader, *leader.children(recursive=True)]:
            with suppress(psutil.Error):
                process.kill()
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


if __name__ == "__main__":
    sys.stdin.read()
    kill_tree(int(sys.argv[1]))
