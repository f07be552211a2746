"""Spreading a benchmark's runs over the cores, for figures that do not depend on time."""

from collections.abc import Callable, Iterable

from loky import get_reusable_executor


def on_all_cores(function: Callable, cases: Iterable[tuple]) -> list:
    executor = get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"}, timeout=600)
    return list(executor.map(function, *zip(*cases, strict=True)))
