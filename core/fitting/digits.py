"""Printing only the digits that the data support."""

import math

_MOST = 8


def rounded(value: float, error: float) -> str:
    """`value` down to the second digit of its standard `error`, or to two digits if that is infinite.

    >>> rounded(238.94213, 2.707), rounded(5.50156e-7, 7.3e-9), rounded(6181.3, 233.0)
    ('238.9', '5.502e-07', '6180')
    """
    if not math.isfinite(value):
        return {math.inf: "∞", -math.inf: "−∞"}.get(value, "")
    if error == math.inf:
        return f"{float(f'{value:.2g}'):g}"
    if not error > 0:
        return f"{value:.{_MOST}g}"
    size = _exponent(max(abs(value), error))
    last = max(_exponent(error) - 1, size - _MOST + 1)
    value = round(float(value), -last) + 0.0
    if -4 <= size < 6:
        return f"{value:.{max(-last, 0)}f}"
    return f"{value:.{max(_exponent(value) - last, 0)}e}" if value else "0"


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))
