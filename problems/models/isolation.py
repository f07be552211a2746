"""Running a user's model in another process, where it may crash, exit or hang without harm."""

import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from eacop.problems.models import faults
from eacop.seeds import seed_global_generators

LOAD_SECONDS = 180.0

Task = Callable[..., Iterator[Any]]


class Within(NamedTuple):
    """Yielded by a task: it is to be ended unless it finishes, or asks again, in this many seconds."""

    seconds: float


class Report(NamedTuple):
    """What a task yielded, and why its process ended early, if it did."""

    messages: list[Any]
    death: str = ""
    timed_out: bool = False


def run(task: Task, *arguments: Any, root: Path) -> Report:
    """Run a generator function in a new process. `root` is the folder that holds the user's code."""
    with tempfile.TemporaryDirectory(prefix="eacop-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        (folder / "task").write_bytes(pickle.dumps((task, arguments)))
        with (folder / "output").open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", scratch],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
            try:
                out_of_memory = _watch(process)
            finally:
                _end(process)
        messages = list(_messages(folder / "messages"))
        limits = [message.seconds for message in messages if isinstance(message, Within)]
        messages = [message for message in messages if not isinstance(message, Within)]
        if (folder / "finished").exists():
            return Report(messages)
        stack = _tail(folder / "stack")
        timed_out = stack.startswith("Timeout")
        if out_of_memory:
            cause = "took more than half of the free memory"
        elif timed_out:
            cause = f"did not answer within {limits[-1]:g} s"
        else:
            cause = _ending(process.returncode, _tail(folder / "output"))
        return Report(messages, f"{faults.place_in_dump(stack, root)}The model {cause}.", timed_out)


def serve() -> None:
    """The child's side of `run`."""
    folder = Path(sys.argv.pop())
    task, arguments = pickle.loads((folder / "task").read_bytes())
    with (folder / "stack").open("w") as stack, (folder / "messages").open("wb") as messages:
        faulthandler.enable(stack)
        seed_global_generators()
        for message in task(*arguments):
            messages.write(pickle.dumps(message))
            messages.flush()
            if isinstance(message, Within):
                # This timer needs no interpreter lock, so it also ends a loop in compiled code.
                faulthandler.dump_traceback_later(message.seconds, exit=True, file=stack)
        (folder / "finished").touch()
        os._exit(0)  # without waiting for any thread that the model left running


def _watch(process: subprocess.Popen[bytes]) -> bool:
    """Wait for the process to end. True if it must be ended, lest the machine run out of memory."""
    import psutil

    allowed = psutil.virtual_memory().available / 2
    while True:
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.05)
            return False
        with suppress(psutil.Error):
            if psutil.Process(process.pid).memory_info().rss > allowed:
                return True


def _end(process: subprocess.Popen[bytes]) -> None:
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)  # with any simulator that it started
    process.kill()
    process.wait()


def _messages(path: Path) -> Iterator[Any]:
    with suppress(FileNotFoundError, EOFError, pickle.UnpicklingError), path.open("rb") as file:
        while True:
            yield pickle.load(file)


def _tail(path: Path, size: int = 50_000) -> str:
    with suppress(FileNotFoundError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size))
        return file.read().decode(errors="replace").strip()
    return ""


def _ending(code: int, output: str) -> str:
    cause = f"crashed ({signal.strsignal(-code)})" if code < 0 else f"ended its process with exit code {code}"
    return f"{cause}, after printing {output.splitlines()[-1][:300]!r}" if output else cause
