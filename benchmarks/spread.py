"""Spreading a benchmark's runs over the cores, for figures that do not depend on time."""

import os
import pickle
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import cloudpickle

from eacop.system import cores


def on_all_cores(function: Callable, cases: Iterable[tuple]) -> list:
    calls = [cloudpickle.dumps(partial(function, *case)) for case in cases]  # which takes lambdas too
    return list(_executor().map(_call, calls))


@cache
def _executor() -> ProcessPoolExecutor:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(cores(), get_context("spawn"))


def _call(pickled: bytes) -> object:
    return pickle.loads(pickled)()
