"""A real Jupyter kernel, on this Python and with this process's environment."""

import os
import re
import sys
from contextlib import contextmanager
from dataclasses import dataclass, field

from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import KernelManager


@dataclass
class Cell:
    """What a cell put out. Each of `displays` and `updates` is a dictionary by MIME type, like `value`."""

    stdout: str = ""
    stderr: str = ""
    value: dict = field(default_factory=dict)
    displays: list = field(default_factory=list)
    updates: list = field(default_factory=list)
    error: str = ""

    @property
    def text(self):
        """The value of its last line."""
        return self.value.get("text/plain")


class Kernel:
    def __init__(self, manager, client):
        self._manager, self._client = manager, client

    def run(self, code, interrupt_on=None, fails=False):
        """Run a cell, and press the stop button once it has printed `interrupt_on`."""
        cell = Cell()

        def hear(message):
            nonlocal interrupt_on
            content = message["content"]
            match message["msg_type"]:
                case "stream":
                    setattr(cell, content["name"], getattr(cell, content["name"]) + content["text"])
                case "execute_result":
                    cell.value = content["data"]
                case "display_data":
                    cell.displays.append(content["data"])
                case "update_display_data":
                    cell.updates.append(content["data"])
                case "error":
                    cell.error = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(content["traceback"]))
            if interrupt_on and interrupt_on in cell.stdout:
                interrupt_on = None
                self._manager.interrupt_kernel()

        self._client.execute_interactive(code, output_hook=hear, stop_on_error=False, timeout=240)
        assert bool(cell.error) == fails, cell
        return cell


class _ThisPython(KernelSpecManager):
    def get_kernel_spec(self, name):
        return KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])


@contextmanager
def started_kernel(folder):
    """It works in `folder`, and keeps IPython's own files there."""
    manager = KernelManager(kernel_spec_manager=_ThisPython(), connection_file=str(folder / "kernel.json"))
    manager.start_kernel(cwd=folder, env=os.environ | {"IPYTHONDIR": str(folder / ".ipython")})
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        yield Kernel(manager, client)
    finally:
        client.stop_channels()
        manager.shutdown_kernel()
