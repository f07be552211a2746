"""Numbers and options as people write them, in a table's cell, a form's field or a command's flag."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal, InvalidOperation

from eacop.errors import InputError

_TYPOGRAPHY = str.maketrans("−–－．’\xa0\u202f\u2009", "---.'   ")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
# No number begins with a zero, so the 000 of 10 000 can only be a group of thousands.
_SEVERAL = re.compile(r"[1-9]\d{0,2}(?:[, ][1-9]\d\d)+")
_ONE_OF_A_LIST = re.compile(r"[1-9]\d{0,2}(?: [1-9]\d\d)* 0\d\d(?: 0\d\d)*(?!\S)|\S+")
_LONGEST_QUOTED = 40
# A comma belongs to the value if it stands within quotes, or starts no new option.
_OPTION = re.compile(r'(?:=\s*(?:"[^"]*")+|(?!,\s*[\w-]+\s*=).)+', re.DOTALL)


def plain_number(text: str, mark: str) -> str | None:
    """In Python's notation, given that `mark` is the decimal mark. None if the text is then no number."""
    text = text if text.isascii() else text.translate(_TYPOGRAPHY)
    return text.translate(_TO_PLAIN[mark]) if _NUMBER[mark].fullmatch(text) else None


def read_number(field: str, text: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A typed number such as 1e-3, 2,5 or 10 000.

    Raises:
        InputError: It is no number, lies outside the limits, or has two readings within them, as 1,500 has.
    """
    readings = [float(each) for each in _readings(text)]
    if re.search(r"\.\d\d[1-9]$", text.strip()):  # 1.234 is a decimal, but the zeros of 1.500 raise a doubt
        readings = readings[:1]
    fitting = [each for each in readings if low <= each <= high]
    if len(fitting) > 1:
        both = " or ".join(f"{each:.15g}" for each in fitting)
        raise InputError(f"{field} is {_quoted(text)}, which could be {both}. Write the one that you mean.")
    if not fitting:
        raise _refusal(field, text, "a finite number", low, high, "2.5 or 1e-3")
    return fitting[0]


def read_whole_number(field: str, text: str, low: float = -math.inf, high: float = math.inf) -> int:
    """A typed count such as 1e4 or 10 000. It has no decimals, so 10.000 and 10,000 are ten thousand too."""
    number = max(_readings(text), key=abs, default=None)
    if number is None or number != number.to_integral_value() or not low <= int(number) <= high:
        raise _refusal(field, text, "a whole number", low, high, "20 or 1e4")
    return int(number)


def reading_note(text: str, number: float) -> str:
    """Says how a text was read, if a comma, a space or a point between thousands had to be interpreted."""
    with suppress(ValueError):
        if float(text) == float(number):
            return ""
    return f"{_quoted(text)} is read as {number if isinstance(number, int) else format(number, '.15g')}."


def split_numbers(text: str) -> list[str]:
    """The items of a list such as 5 10 22, or 0,5; 0,7. A comma separates only if a space follows it."""
    return _ONE_OF_A_LIST.findall(re.sub(r",\s|;", "  ", text.translate(_TYPOGRAPHY)))


def check_single(field: str, text: str) -> None:
    """Where several numbers may be meant, 50,100 and 50 100 are not taken for one."""
    if _SEVERAL.fullmatch(text.translate(_TYPOGRAPHY)):
        digits = re.findall(r"\d+", text)
        raise InputError(
            f"{field} is {_quoted(text)}, which could be one number or several. Write one as "
            f"{''.join(digits)} or with a decimal point. A sweep is {'; '.join(digits)} on the Launch page, "
            "and a list in a study file."
        )


def read_options(text: str, listed: str, form: str, keeps_case: Callable[[str], bool]) -> dict[str, str]:
    """The options that are `listed` after a method or a model in `text`, as in "a=1,b=two words"."""
    options: dict[str, str] = {}
    for item in filter(str.strip, _OPTION.findall(listed.rstrip(", "))):
        name, equals, value = (part.strip() for part in item.partition("="))
        name = (name if keeps_case(name.lower()) else name.lower()).replace("-", "_")
        if not equals or name in options:
            fault = "is given twice" if equals else "has no value"
            raise InputError(f"In {text!r}, option {name!r} {fault}. The form is {form!r}.")
        options[name] = value
    return options


def _readings(text: str) -> list[Decimal]:
    """With a decimal point, and then with a decimal comma. Decimals keep every digit of a long seed."""
    text = re.sub(r"(?<=\d)_(?=\d)", "", text.strip())
    readings = []
    for plain in filter(None, (plain_number(text, mark) for mark in ".,")):
        with suppress(InvalidOperation):  # an exponent of twenty digits
            readings += [Decimal(plain)] if math.isfinite(float(plain)) else []
    readings = list(dict.fromkeys(readings))
    # Nobody groups the thousands in front of an exponent.
    return sorted(readings, key=abs)[:1] if "e" in text.lower() else readings


def _refusal(field: str, text: str, kind: str, low: float, high: float, examples: str) -> InputError:
    least, most = (f"{limit:,}" if isinstance(limit, int) else f"{limit:g}" for limit in (low, high))
    if math.isfinite(low):
        span = f" from {least} to {most}" if math.isfinite(high) else f" of at least {least}"
    else:
        span = f" of at most {most}" if math.isfinite(high) else f", such as {examples}"
    return InputError(f"{field} is {_quoted(text)}. Give {kind}{span}.")


def _quoted(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= _LONGEST_QUOTED else f"{text[:_LONGEST_QUOTED]}…")
