"""Units as a laboratory writes them, and converting between them.

Pint converts. It is slow to load and takes many a plain word for some unit, so a short list of the commonest
units tells them from other text. Pint is asked only when two units differ, and then about any word.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from eacop import rules
from eacop.arrays import Floats


def by_word(**meanings: str) -> dict[str, str]:
    """The meaning of each word, from the words for each meaning."""
    return {word: meaning for meaning, words in meanings.items() for word in words.split()}


_TIMES = by_word(
    second="s sec secs second seconds sek sekunden secondes segundos secondi сек 秒",
    minute="min mins minute minutes minuten minutos minuti minuter мин 分 分钟 분",
    hour="h hr hrs hour hours stunde stunden heure heures hora horas uur timmar ч 小时",
    day="d day days tage jour jours dias días giorni dagen сут 天",
    week="wk week weeks wochen",
    month="month months",
    year="yr yrs year years",
)
_IN_ANY_CASE = _TIMES | by_word(
    degC="°c oc degc celsius",
    degF="°f degf fahrenheit",
    kelvin="°k kelvin",
    percent="% percent pct",
    ppm="ppm",
    dimensionless="fraction",
    cell="cell cells",
    CFU="cfu",
)
_PREFIXES = by_word(pico="p", nano="n", micro="u μ mc micro", milli="m milli", centi="c", deci="d", kilo="k")
_METRIC = by_word(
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
    | by_word(degC="C", kelvin="K", megapascal="MPa", hectopascal="hPa", atm="atm", psi="psi", mmHg="mmHg")
    | by_word(millisiemens="mS", microsiemens="uS μS", pound="lb", metric_ton="tonne", hour="Std")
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

# What pint lacks, or would read in only one of its ways.
_MEANINGS = {
    word: meanings.split("|")
    for words, meanings in {
        "ppb PPB": "ppb",
        "ppt": "permille|microppm",
        "F": "degF|farad",
        "u Units units": "enzyme_unit",
        "MU": "millienzyme_unit|megaenzyme_unit",
        "Cal": "kilocalorie|calorie",
        "gm gr Gramm": "gram",
        "mt MT": "metric_ton",
        "ton tons": "metric_ton|short_ton",
        "gal gallon gallons": "gallon|imperial_gallon",
        "mTorr": "millitorr",
        "bara": "bar",
        "psia": "psi",
        "y": "year",
    }.items()
    for word in words.split()
}
_SPELT_OUT = {
    r"\bppmv\b": "uL/L",
    r"\bppbv\b": "nL/L",
    r"(?i)^(%\s*\(?(w/w|m/m|wt)\)?|(wt|mass|weight)[\s.-]*%)$": "cg/g",
    r"(?i)^(%\s*\(?(v/v|vol)\)?|vol[\s.-]*%)$": "cL/L",
    r"(?i)^(%\s*mol|mole?[\s.-]*%)$": "cmol/mol",
    r"(?i)^%\s*\(w/v\)$": "g/dL",
    r"\bNm\b(?!\^)": "(N m)",
    r"(?i)\ba\.u\b\.?": "AU",
    r"\bN(?=[mM]?[lL]\b|[mM]\^?3)": "norm ",  # a normal litre is no nanolitre
    r"\b([a-zμ]?(?:g|mol))[_-]?(?=[A-Z])": r"\1 ",  # as in gDW
    r"^[x×*]\s*(?=1)": "",
    r"\b10\^|\b1[eE]\+?(?=-?\d)": "1e",
    r"(?i)\bmillions?\b": "1e6",
    r"\b(1e-?\d+|10+)\s*[x×]?\s*(?=[^\W\d])": r"\1 ",
}
_POWER_OF_TEN = re.compile(r"10{0,12}|1e-?\d\d?")
_AMOUNT = re.compile(r"[a-zμ]?(g|mol)|%")
_SUBSTANCE = re.compile(r"[A-Z]{2,}|[NPSX]|[A-Z]\w+|[a-z]{4,}|c?d[cm]?w?|[fw]w|dry|wet|sat|air")
_LARGE_PREFIXES = ("mega", "giga", "tera", "peta", "exa", "zetta", "yotta", "ronna", "quetta")
_COMES_LARGE = re.compile(r"joule|watt|pascal|hertz|ohm|newton|becquerel|calorie|electron_volt|dalton")
_BULK = re.compile(r"(?i)m\^?[3³]|\b(kg|t|ha)\b|/d(ay)?\b")
_REMARK = re.compile(
    r"(?i)hplc|gc|lc|ms|uv|ir|nir|nmr|icp|obs|exp|raw|avg|mean|data|meas|calc|corr|true|sim|fit|sd|sem?|std|err"
    r"|aq|gas|liq|tot|free|in|out|on|off|line|at|of|the|by|rep|run|no|old|new|blq|lo[dq]|[^\W\d_]{5,}"
)
_NO_REMARK = re.compile(
    r"(?i)gram|lit(er|re|ro)|mol|pe?ro?[cz]ent|norm|rel|ratio|scale|arbitr|thousand|illion|.{3}[^suiy]s$"
)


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


def may_be_unit(text: str) -> bool:
    """Whether what stands in the place of a unit is anything but a remark, such as HPLC, mean or glucose."""
    if is_unit(text) or rules.earlier():
        return is_unit(text)
    return not _like_remark(text) or any(map(_in_pint, re.findall(r"[^\W\d_]{5,}", text)))


def is_time(text: str) -> bool:
    spelling = _spelling(text) or ""
    return " " not in spelling and spelling.endswith(tuple(_TIMES.values()))


def same(first: str, second: str) -> bool:
    """Whether the two are spellings of one unit."""
    return first.split() == second.split() or (is_unit(first) and _spelling(first) == _spelling(second))


def time_in(text: str) -> str:
    """The unit of time in that of a rate, as in g/L/h, or of a time."""
    factors = (_factors(_respelt(text)) if text.casefold() != "rpm" else None) or []
    timed = (word for word, power in factors if is_time(word) and (power < 0 or len(factors) == 1))
    return next((word for word in timed if word[-1] != "S"), "")  # which is a siemens, or a substrate


def conversion(source: str, target: str) -> Conversion | None:
    """From one unit to another; None unless there is exactly one way to do it."""
    found = conversions(source, target)
    return found[0] if len(found) == 1 else None


def conversions(source: str, target: str) -> list[Conversion]:
    """One for each way to read the two units such that they measure the same thing."""
    if same(source, target):
        return [Conversion()]
    if rules.earlier():
        spellings = _spelling(source), _spelling(target)
        return [] if None in spellings else list(filter(None, [_by_pint(*spellings)]))
    bulk = bool(_BULK.search(f"{source} {target}"))
    for loose_target, loose_source in product((False, True), repeat=2):
        pairs = product(_readings(source, loose_source, bulk), _readings(target, loose_target, bulk))
        if found := {convert for first, second in pairs if (convert := _between(first, second))}:
            alike = Conversion() in found and source.casefold() == target.casefold()
            return [Conversion()] if alike else sorted(found)
    return []


def suffixes(header: str, like: str = "") -> Iterator[tuple[str, str]]:
    """The ways to read a header as a name and a unit without brackets, as in "time_min" or "A in mg/L".

    A rarer unit counts only if it measures the same as `like`.
    """
    before_brackets = re.split(r"(?<=.)[(\[（]", header[: 5 * _LONGEST])[0]
    for gap in re.finditer(r"(?<=[^\s_.,:/-])[\s_.,:/-]+(?:in[\s_.])?", before_brackets):
        unit = re.sub(r"[_.](per[_.])?", "/", header[gap.end() :].rstrip("."))
        rare = like and len(unit) > 1 + unit.islower() and not (_like_remark(unit) or rules.earlier())
        if is_unit(unit) or (rare and unit[0].isalpha() and conversions(unit, like)):
            yield header[: gap.start()], unit


def is_plain_ending(text: str) -> bool:
    """Whether the end of a header is surely a unit, as in A_mM, and no part of a name, as in C_L or x_bar."""
    return is_unit(text) and bool(re.fullmatch(r".*\w\w.*/.+|[gU]/.+|[mµμunk](M|g|[lL]|mol)|OD|ppm", text))


def _like_remark(text: str) -> bool:
    words = re.findall(r"[^\W\d_]+", text)
    if len(words) == 1 and re.fullmatch(r"\w|r\d+|n ?= ?\d+", text):  # as in Biomass (X), or X(t)
        return True
    plain = all((_REMARK.fullmatch(word) or re.fullmatch("[A-E]", word)) for word in words)
    return plain and not (re.search(r"[%‰°^×]|10|^1/", text) or any(map(_NO_REMARK.search, words)))


def _respelt(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("**", "^").strip()
    for pattern, plain in _RESPELT.items():
        text = re.sub(pattern, plain, text)
    return text


def _factors(text: str) -> list[tuple[str, int]] | None:
    """Each word with its power."""
    factors = []
    for place, part in enumerate(re.split(r"\s*/\s*|\s+per\s+", text)):
        if place and not part.startswith("(") and re.search("[*·]", part):
            return None  # g/L*h may be meant either way
        for word in re.split(r"[\s*·.]+", part.strip("().")) if place or part != "1" else ():
            name, power = found.groups() if (found := _FACTOR.fullmatch(word)) else (word, 1)
            factors.append((name, int(power or 1) * (-1 if place else 1)))
    return factors


def _listed(word: str) -> str | None:
    return _SYMBOLS.get(word) or _IN_ANY_CASE.get(word.casefold())


def _spelling(text: str) -> str | None:
    """The unit in pint's words, or None if the text is not plainly one."""
    if len(text) > _LONGEST:
        return None
    if (text := _respelt(text)) in ("-", "1"):
        return "dimensionless"
    factors = _factors(text.lower() if "/" in text and text.isupper() else text)
    if factors is None or not all(_listed(word) for word, _ in factors):
        return None
    return _joined([(str(_listed(word)), power) for word, power in factors])


def _joined(factors: list[tuple[str, int]]) -> str:
    return " * ".join(sorted(name if power == 1 else f"{name} ** {power}" for name, power in factors))


class _Reading(NamedTuple):
    """A unit as `scale` times pint's `spelling`, times the words that nobody knows, such as IU or copies.

    Attributes:
        substances: What the amounts are of, as in g DW.
    """

    scale: float
    spelling: str
    unknown: Counter[str]
    substances: list[str]


def _readings(text: str, any_case: bool, bulk: bool) -> Iterator[_Reading]:
    if len(text) > _LONGEST or re.search(r"(?i)log|\bl[ng]\b", text):
        return
    text = _respelt(re.sub(r"(?<=10)(?=[⁻⁰¹²³⁴-⁹])", "^", text))
    for pattern, plain in _SPELT_OUT.items():
        text = re.sub(pattern, plain, text)
    if (factors := _factors("1" if text == "-" else text)) is None:
        return
    # Capitals throughout say nothing, as in UG/ML. Otherwise mm is never mM.
    shouted = text.isupper() and text != "M"
    options: list[list[tuple[float, str, str, int]]] = []
    substances, amount = [], 0
    for word, power in factors:
        if amount * power > 0 and _SUBSTANCE.fullmatch(word) and (word == "S" or not _is_known(word)):
            substances.append(word.casefold())
            continue
        amount = power if _AMOUNT.fullmatch(word.casefold()) else 0
        if _POWER_OF_TEN.fullmatch(word):
            options.append([(float(word), "", "", power)])
            continue
        names = _meanings(word, any_case and (shouted or not _listed(word)))
        if any_case and bulk and not options and word in ("ML", "Ml", "Mg"):
            names.add("megagram" if word == "Mg" else "megaliter")
        options.append([(1.0, name, "", power) for name in names] or [(1.0, "", word.casefold(), power)])
        if not names and word[1:2].isupper() and word[0] in _PREFIXES:  # as in mIU
            size = _registry().Quantity(1.0, _PREFIXES[word[0]] + "meter").to("meter").magnitude
            options[-1].append((size, "", word[1:].casefold(), power))
    for chosen in islice(product(*options), 64):
        unknown: Counter[str] = Counter()
        for _, _, word, power in chosen:
            if word:
                unknown[word] += power
        spelling = _joined([(name, power) for _, name, _, power in chosen if name]) or "dimensionless"
        yield _Reading(math.prod(size**power for size, *_, power in chosen), spelling, unknown, substances)


def _is_known(word: str) -> bool:
    """As a unit. After an amount, capitals are a substance even if pint knows them, as in g TS or mg N."""
    return bool(_listed(word) or word in _MEANINGS or (not word.isupper() and _in_pint(word)))


def _meanings(word: str, any_case: bool) -> set[str]:
    names = set(_MEANINGS.get(word) or filter(None, [_listed(word)]))
    if not names or word in ("C", "S"):
        names |= _in_pint(word)
    if any_case and word not in _MEANINGS:
        names |= {name for symbol, name in _SYMBOLS.items() if symbol.casefold() == word.casefold()}
        for spelling in (
            () if names else (word.lower(), word.capitalize(), word[:1].lower() + word[1:].capitalize())
        ):
            names |= set(_MEANINGS.get(spelling) or _in_pint(spelling))
    return names


def _in_pint(word: str) -> set[str]:
    """Without what is surely something else: ML is seldom a megalitre, and hs never a hectosecond."""
    for prefix, name, _ in _registry().parse_unit_name(word)[:1]:
        odd = name in _TIMES.values() or (prefix in _LARGE_PREFIXES and not _COMES_LARGE.match(name))
        if not (prefix and odd):
            return {prefix + name}
    return set()


def _between(source: _Reading, target: _Reading) -> Conversion | None:
    unlike = source.substances and target.substances and source.substances != target.substances
    if unlike or source.unknown != target.unknown:
        return None
    if (convert := _by_pint(source.spelling, target.spelling)) is None:
        return None
    scale = float(f"{convert.scale * source.scale / target.scale:.15g}")
    return Conversion(scale, convert.offset / target.scale)


@cache
def _by_pint(source: str, target: str) -> Conversion | None:
    import pint

    # For pint, g/g and mol/mol are both plain numbers.
    kinds = [re.findall("gram|mole|liter", each) for each in (source, target)]
    if kinds[0] != kinds[1] and all(len(each) == 2 and each[0] == each[1] for each in kinds):
        return None
    registry = _registry()
    try:
        # So are counts, bits and radians. Decibels are not proportional to anything.
        roots = {registry.get_root_units(each)[1] for each in (source, target)}
        if len(roots) > 1 or re.search("bel|neper|octave|decade", source + target):
            return None
        zero, many = (registry.Quantity(value, source).to(target).magnitude for value in (0.0, 2.0**20))
    except pint.PintError:
        return None
    return Conversion(float(f"{(many - zero) / 2**20:.15g}"), zero)


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for unit in ("OD", "cell", "CFU"):
        registry.define(f"{unit} = [{unit}]")
    registry.define("ppb = 1e-9")
    return registry
