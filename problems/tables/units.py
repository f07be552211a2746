"""Units as a laboratory writes them, and converting between them.

Only the words listed here reach pint, which would take "C" for coulomb, "AU" for the astronomical unit and
many a plain word for some unit. It is slow to load, so it is asked only when two units differ.
"""

import re
import unicodedata
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from eacop.arrays import Floats


def _words(**meanings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in meanings.items() for word in words.split()}


_TIMES = _words(
    second="s sec secs second seconds sek sekunden secondes segundos secondi сек 秒",
    minute="min mins minute minutes minuten minutos minuti minuter мин 分 分钟 분",
    hour="h hr hrs hour hours stunde stunden heure heures hora horas uur timmar ч 小时",
    day="d day days tage jour jours dias días giorni dagen сут 天",
    week="wk week weeks wochen",
    month="month months",
    year="yr yrs year years",
)
_IN_ANY_CASE = _TIMES | _words(
    degC="°c oc degc celsius",
    degF="°f degf fahrenheit",
    kelvin="°k kelvin",
    percent="% percent pct",
    ppm="ppm",
    dimensionless="fraction",
    cell="cell cells",
    CFU="cfu",
)
_PREFIXES = _words(pico="p", nano="n", micro="u μ mc micro", milli="m milli", centi="c", deci="d", kilo="k")
_METRIC = _words(
    gram="g gram grams",
    liter="L l liter litre liters litres Liter litro",
    mole="mol mole moles",
    molar="M molar",
    meter="m",
    second="s sec",
    pascal="Pa",
    bar="bar",
    joule="J",
    watt="W",
    volt="V",
    enzyme_unit="U",
    OD="OD",
)
_SYMBOLS = (
    {short + symbol: prefix + unit for short, prefix in _PREFIXES.items() for symbol, unit in _METRIC.items()}
    | _METRIC
    | _words(degC="C", kelvin="K", megapascal="MPa", hectopascal="hPa", atm="atm", psi="psi", mmHg="mmHg")
    | _words(millisiemens="mS", microsiemens="uS μS", pound="lb", metric_ton="tonne", hour="Std")
)
_RESPELT = {
    r"(?i)(°|deg(?:rees?)?)[\s_]*(?=[CFK])": "°",
    r"OD\s?\d{3}": "OD",
    r"(?i)^rpm$": "1/min",  # for pint, a revolution is 2 pi
    r"%\s*w/v": "g/dL",
    r"/\s*100\s*m[lL]": "/dL",
    r"(?<=g)(?=m?[lL]\^?-1)": " ",
}
_FACTOR = re.compile(r"(\D+?)(?:\^?(-?[1-4]))?")
_LONGEST = 40


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Floats) -> Floats:
        if self == (1, 0):
            return values
        # Rounded, so that 246 min is exactly the 4.1 h at which an event may happen.
        return np.array([float(f"{value * self.scale + self.offset:.14g}") for value in values.tolist()])


def is_unit(text: str) -> bool:
    return _spelling(text) is not None


def is_time(text: str) -> bool:
    spelling = _spelling(text) or ""
    return " " not in spelling and spelling.endswith(tuple(_TIMES.values()))


def same(first: str, second: str) -> bool:
    """Whether the two are spellings of one unit."""
    return first.split() == second.split() or (is_unit(first) and _spelling(first) == _spelling(second))


def conversion(source: str, target: str) -> Conversion | None:
    """From one unit to another; None if either is unknown, or if they measure different things."""
    if same(source, target):
        return Conversion()
    return _by_pint(_spelling(source), _spelling(target)) if is_unit(source) and is_unit(target) else None


def suffixes(header: str) -> Iterator[tuple[str, str]]:
    """The ways to read a header as a name and a unit without brackets, as in "time_min" or "A in mg/L"."""
    before_brackets = re.split(r"(?<=.)[(\[（]", header[: 5 * _LONGEST])[0]
    for gap in re.finditer(r"(?<=[^\s_.,:/-])[\s_.,:/-]+(?:in[\s_.])?", before_brackets):
        unit = re.sub(r"[_.](per[_.])?", "/", header[gap.end() :].rstrip("."))
        if is_unit(unit):
            yield header[: gap.start()], unit


def _spelling(text: str) -> str | None:
    """The unit in pint's words, or None if the text is not plainly one."""
    if len(text) > _LONGEST:
        return None
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("**", "^").strip()
    if text in ("-", "1"):
        return "dimensionless"
    for pattern, plain in _RESPELT.items():
        text = re.sub(pattern, plain, text)
    if "/" in text and text.isupper():
        text = text.lower()
    factors = []
    for place, part in enumerate(re.split(r"\s*/\s*|\s+per\s+", text)):
        if place and not part.startswith("(") and re.search("[*·]", part):
            return None  # g/L*h may be meant either way
        for word in re.split(r"[\s*·.]+", part.strip("().")) if place or part != "1" else ():
            found = _FACTOR.fullmatch(word)
            name = found and (_SYMBOLS.get(found[1]) or _IN_ANY_CASE.get(found[1].casefold()))
            if not (found and name):
                return None
            power = int(found[2] or 1) * (-1 if place else 1)
            factors.append(name if power == 1 else f"{name} ** {power}")
    return " * ".join(sorted(factors))


@cache
def _by_pint(source: str, target: str) -> Conversion | None:
    import pint

    # For pint, g/g and mol/mol are both plain numbers.
    kinds = [re.findall("gram|mole|liter", each) for each in (source, target)]
    if kinds[0] != kinds[1] and all(len(each) == 2 and each[0] == each[1] for each in kinds):
        return None
    try:
        zero, one = (_registry().Quantity(value, source).to(target) for value in (0.0, 1.0))
    except pint.PintError:
        return None
    return Conversion(float(f"{one.magnitude - zero.magnitude:.15g}"), zero.magnitude)


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for unit in ("OD", "cell", "CFU"):
        registry.define(f"{unit} = [{unit}]")
    return registry
