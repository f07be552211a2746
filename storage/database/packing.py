"""Points and curves as bytes: little-endian float64, so that nothing is rounded."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from eacop.arrays import Floats
from eacop.result import Point, Trace


def pack_numbers(numbers: ArrayLike) -> bytes:
    return np.asarray(numbers, dtype="<f8").tobytes()


def unpack_numbers(packed: bytes) -> Floats:
    return np.frombuffer(packed, dtype="<f8").astype(float)


def pack_trace(trace: Trace) -> bytes:
    return pack_numbers([trace.evaluations, trace.objective, trace.violation])


def unpack_trace(packed: bytes, seconds: bytes | None = None) -> Trace:
    evaluations, objective, violation = unpack_numbers(packed).reshape(3, -1)
    return Trace(
        evaluations.astype(np.int64), objective, violation, unpack_numbers(seconds) if seconds else None
    )


def pack_points(points: Sequence[Point]) -> bytes:
    """The number of points, then objective, violation and variables of each."""
    if not points:
        return b""
    return pack_numbers([len(points)]) + pack_numbers([[p.fun, p.violation, *p.x] for p in points])


def unpack_points(packed: bytes) -> tuple[Point, ...]:
    if not packed:
        return ()
    numbers = unpack_numbers(packed)
    rows = numbers[1:].reshape(int(numbers[0]), -1)
    return tuple(Point(row[2:], float(row[0]), float(row[1])) for row in rows)
