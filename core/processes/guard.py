"""Runs a command, and ends all that it started once it has ended or its owner is gone.

The guard is a process of its own, because a thread cannot act while a model is stuck in compiled code.
It passes its standard input on to the command. The system closes that however the owner dies.
"""

import ctypes
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

import psutil

_PR_SET_CHILD_SUBREAPER = 36
_JOB_PROCESS_IDS, _JOB_EXTENDED_LIMITS = 3, 9
_JOB_KILL_ON_CLOSE, _JOB_NO_CRASH_DIALOG = 0x2000, 0x400
_job = ctypes.c_void_p()


def main(command: list[str]) -> None:
    _keep_orphans()
    process, dismissed = subprocess.Popen(command, stdin=subprocess.PIPE), threading.Event()
    threading.Thread(target=_relay, args=(process.stdin, dismissed), daemon=True).start()
    code = _wait(process)
    for _ in range(5):  # a process may start another just before it is killed
        psutil.wait_procs(_kill_descendants(), timeout=0.2)
    if dismissed.is_set():
        kill_group(os.getpid())
    # As in a shell, 128 + n stands for signal n.
    os._exit(ctypes.c_int32(128 - code if code < 0 else code).value)


def kill_group(leader: int) -> None:
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def _keep_orphans() -> None:
    """Keep hold of descendants whose parent has died. On macOS there is only the process group for that."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1))
    elif sys.platform == "win32":
        kernel, this_process = ctypes.windll.kernel32, ctypes.c_void_p(-1)
        _job.value = kernel.CreateJobObjectW(None, None)
        limits = (ctypes.c_uint32 * 36)()
        limits[4] = _JOB_KILL_ON_CLOSE | _JOB_NO_CRASH_DIALOG  # LimitFlags
        kernel.SetInformationJobObject(_job, _JOB_EXTENDED_LIMITS, limits, ctypes.sizeof(limits))
        kernel.AssignProcessToJobObject(_job, this_process)


def _relay(pipe: Any, dismissed: threading.Event) -> None:
    with suppress(OSError):
        while chunk := os.read(0, 2**16):
            pipe.write(chunk)
            pipe.flush()
        dismissed.set()
        _kill_descendants()


def _wait(process: subprocess.Popen[bytes]) -> int:
    if sys.platform == "win32":
        return process.wait()
    while (ended := os.wait())[0] != process.pid:
        pass  # an orphan, which would otherwise stay a zombie
    return os.waitstatus_to_exitcode(ended[1])


def _kill_descendants() -> list[psutil.Process]:
    descendants = _descendants()
    for process in descendants:
        with suppress(psutil.Error):
            process.kill()
    return descendants


def _descendants() -> list[psutil.Process]:
    """On Windows an orphan keeps its parent's id, which one of ours may get next, so there we ask the job."""
    if sys.platform != "win32":
        return psutil.Process().children(recursive=True)
    listed, found = (ctypes.c_uint64 * 1024)(), []  # the first word holds two counts
    ask = ctypes.windll.kernel32.QueryInformationJobObject
    ask(_job, _JOB_PROCESS_IDS, listed, ctypes.sizeof(listed), None)
    for pid in set(listed[1:]) - {0, os.getpid()}:
        with suppress(psutil.Error):
            found.append(psutil.Process(pid))
    return found


if __name__ == "__main__":
    main(sys.argv[1:])
