"""Timing that stays fair on a busy machine."""

import time
from collections.abc import Callable


def best_seconds(*tasks: Callable[[], object], repeats: int = 3) -> list[float]:
    """The least processor time of each task, over rounds that run them in turn."""
    best = [float("inf")] * len(tasks)
    for _ in range(repeats):
        for i, task in enumerate(tasks):
            began = time.process_time()
            task()
            best[i] = min(best[i], time.process_time() - began)
    return best
