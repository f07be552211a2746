"""The command line: `eacop` runs it in the test's own process, and `EACOP` starts it as another."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

import pytest

from eacop.app.cli import main

EACOP = [sys.executable, "-P", "-m", "eacop.app.cli"]


def eacop(*arguments, code=0):
    """Checks the exit code. Returns what the command printed, with its errors if it was to fail."""
    printed, errors = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with (
        patch("sys.argv", ["eacop", *map(str, arguments)]),
        patch.dict("os.environ"),  # a command limits the threads of BLAS, on which SLSQP's digits depend
        patch("sys.stdin", io.StringIO()),
        redirect_stdout(printed),
        redirect_stderr(errors),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    output, complaints = (stream.buffer.getvalue().decode() for stream in (printed, errors))
    assert (ended.value.code or 0) == code, output + complaints
    return output if code == 0 else output + complaints
