"""Reaching a Dask scheduler, from outside its cluster and from within one of its tasks."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from eacop.errors import EacopError, missing_extra
from eacop.storage.redaction import redact

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 10
LOOK_SECONDS = 1.0


def connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("A Dask scheduler", "dask") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise EacopError(
            redact(
                f"No Dask scheduler answers at {address} ({error}). Check the address, as in tcp://host:8786."
            )
        ) from None


@contextmanager
def unwanted(key: str) -> Iterator[threading.Event]:
    """Set once this task is cancelled. Dask cannot interrupt a thread, so the scheduler is asked."""
    from distributed import get_client, get_worker

    address, client, over = get_worker().address, get_client(), threading.Event()

    def follow() -> None:
        with suppress(BaseException):  # without a scheduler, nobody waits for the result
            while not over.wait(LOOK_SECONDS) and key in client.processing(address)[address]:
                pass
        over.set()

    threading.Thread(target=follow, daemon=True).start()
    try:
        yield over
    finally:
        over.set()
