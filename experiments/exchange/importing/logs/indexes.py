"""The files that list runs: IOHprofiler's .json, and the .info of COCO and the earlier IOHprofiler."""

import io
import json
import math
import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from eacop.errors import InputError
from eacop.experiments.exchange.importing.logs.files import LogFiles
from eacop.experiments.study.limits import MAX_EVALS, check_runs
from eacop.storage.database.values import ProblemRecord

_MOST = 2**31 - 1
_SETTING = re.compile(r"""([^=,'"]++)= *+(?:(['"])(.*?)\2|([^,'"]*+)) *+(?:, *|$)""")
_ENTRY = re.compile(r"(\d{1,9})(?: *: *([\d.eE+]{1,20}) *\| *([^\s;]{1,400})(?: *;.*)?)?")
# ioh writes inf and nan bare, which JSON does not allow: as a key's value, or in a list of numbers.
_NOT_FINITE = re.compile(r'": *+(?:-?(?:inf|nan)|\[[^\]"in]*+[in][^\]"]*+)')
_UNSUPPORTED = {
    "biobj": "have two objectives, and eacop compares one",
    "constrained": "add the violation to the objective and count the constraints' evaluations too",
}


class Writer(Enum):
    IOH = "IOHprofiler's"
    OLD_IOH = "IOHprofiler's earlier"
    COCO = "COCO's"


class ListedRun(NamedTuple):
    """A run as its index states it. One that was never closed has nothing but its instance.

    Attributes:
        best: Its best value, which is right to within `rounding`, and was found at evaluation `best_at`.
    """

    instance: int
    evaluations: int | None = None
    best: float = math.nan
    rounding: float = 0.0
    best_at: int | None = None
    x: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class RunList:
    """One algorithm's runs on one function in one dimension, whose curves are in the file `data`.

    Attributes:
        index: The path of the file that lists them.
        problem: The problem as eacop knows it, if eacop wrote the file.
    """

    writer: Writer
    index: str
    data: str
    algorithm: str
    suite: str
    function: int
    function_name: str
    dimension: int
    maximised: bool
    runs: list[ListedRun]
    problem: ProblemRecord | None = None


def listings(files: LogFiles, encoding: str) -> Iterator[RunList]:
    """What every index lists. Other files that end in .json or .info are passed over."""
    runs = 0
    for path in files.paths:
        if not path.lower().endswith((".json", ".info")):
            continue
        if not is_index(path, files.content(path)):
            continue
        read = _from_json if path.lower().endswith(".json") else _from_info
        for listing in read(path, files.text(path, encoding)):
            runs += len(listing.runs)
            check_runs(runs, f"The first files of {files.name}")
            yield listing


def is_index(path: str, content: bytes) -> bool:
    """By its usual name, so that a damaged one is noticed, or else by its first words."""
    name, head = posixpath.basename(path).lower(), content[:10_000].replace(b"\0", b"")
    if name.endswith(".json"):
        return name.startswith("iohprofiler_") or (b'"function_id"' in head and b'"algorithm"' in head)
    usual = name.startswith(("iohprofiler_", "bbobexp"))
    return name.endswith(".info") and (usual or bool(re.search(rb"\b(funcId|suite) *=", head)))


def last_digit(numeral: str) -> float:
    """What a 1 in the last place of a written number is worth."""
    digits, _, exponent = numeral.lower().partition("e")
    return 10.0 ** min(int(exponent or 0) - len(digits.partition(".")[2]), 300)


def _data_path(index: str, written: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(index), written.replace("\\", "/")))


def _from_json(path: str, text: str) -> list[RunList]:
    try:
        text = _NOT_FINITE.sub(lambda found: re.sub("-?(inf|nan)", "null", found[0]), text)
        fields = json.loads(text, strict=False)  # ioh does not escape line breaks in a description
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not valid JSON ({error.msg}). Copy the file again if it "
            "was cut short, or remove any quotes and backslashes from the names on that line."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is not an IOHprofiler file. Move it out of the folder.") from None
    try:
        return [_scenario(path, fields, scenario) for scenario in _field(fields, "scenarios", list)]
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} is not as IOHprofiler writes it: {error}. Copy it again.") from None


def _scenario(path: str, fields: Any, scenario: Any) -> RunList:
    maximised, dimension = _field(fields, "maximization", bool), _count(scenario, "dimension", _MOST)
    problem = None
    if "eacop" in fields:
        own = _field(fields, "eacop", dict)
        known, solved = _real(own, "best_known"), _real(own, "solved_at")
        problem = ProblemRecord(
            _field(own, "problem", str),
            _field(own, "problem_name", str),
            _field(own, "version", str),
            "max" if maximised else "min",
            dimension or None,
            None if math.isnan(known) else known,
            None if math.isnan(solved) else solved,
        )
    return RunList(
        Writer.IOH,
        path,
        _data_path(path, _field(scenario, "path", str)),
        _field(_field(fields, "algorithm", dict), "name", str),
        _field(fields, "suite", str),
        _count(fields, "function_id", _MOST),
        _field(fields, "function_name", str),
        dimension,
        maximised,
        [_json_run(run) for run in _field(scenario, "runs", list)],
        problem,
    )


def _json_run(run: Any) -> ListedRun:
    best = _field(run, "best", dict)
    evaluations, x = _count(run, "evals", MAX_EVALS), _field(best, "x", list)
    return ListedRun(
        _count(run, "instance", _MOST),
        evaluations,
        _real(best, "y"),
        best_at=_count(best, "evals", evaluations),
        x=tuple(float(value) if isinstance(value, int | float) else math.nan for value in x),
    )


def _field(record: Any, key: str, *kinds: type) -> Any:
    if not isinstance(record, dict) or key not in record:
        raise ValueError(f"{key!r} is missing")
    if type(record[key]) not in kinds:
        raise ValueError(f"{key!r} is {json.dumps(record[key]):.40}")
    return record[key]


def _count(record: Any, key: str, most: int) -> int:
    if not 0 <= (number := _field(record, key, int)) <= most:
        raise ValueError(f"{key!r} is not between 0 and {most:,}")
    return number


def _real(record: Any, key: str) -> float:
    number = _field(record, key, int, float, type(None))
    return float(number) if number is not None and math.isfinite(number) else math.nan


def _from_info(path: str, text: str) -> Iterator[RunList]:
    """Each listing is a line of settings, a comment, and a line with the data file and its runs."""
    settings: dict[str, str] = {}
    for number, line in enumerate(map(str.strip, io.StringIO(text)), 1):
        if not line or line.startswith("%"):
            continue
        check_runs(line.count(","), f"The entries on line {number} of {path}")
        try:
            if re.match(r"\w+ *=", line):
                settings = _settings(line)
                _check_suite(path, settings.get("suite", ""))
            else:
                yield _info_listing(path, settings, line)
        except InputError:
            raise
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{path}, line {number} is not as COCO or IOHprofiler writes it: {error}. "
                "Mend or delete that line."
            ) from None
    if not settings:
        raise InputError(f"{path} lists no runs. Copy it again, or move it out of the folder.")


def _settings(line: str) -> dict[str, str]:
    settings, start = {}, 0
    while start < len(line):
        if not (found := _SETTING.match(line, start)):
            raise ValueError(f"{line[start : start + 40]!r} is not name = value")
        settings[found[1].strip()], start = (found[3] or found[4] or "").strip(), found.end()
    return settings


def _check_suite(path: str, suite: str) -> None:
    for word, reason in _UNSUPPORTED.items():
        if suite.startswith(f"bbob-{word}"):
            raise InputError(f"{path} cannot be imported. Results on {suite} {reason}. Leave them out.")


def _info_listing(path: str, settings: dict[str, str], line: str) -> RunList:
    for key in ("funcId", "DIM"):
        if not re.fullmatch("[0-9]{1,9}", settings.get(key, "")):
            raise ValueError(f"the settings above it give no {key}")
    data, *entries = (part.strip() for part in line.split(","))
    if not data.endswith("dat"):
        raise ValueError(f"{data[:40]!r} is not a data file")
    # Only COCO states a precision, which its first loggers took off each listed value.
    writer = Writer.COCO if "Precision" in settings else Writer.OLD_IOH
    function, precision = int(settings["funcId"]), abs(float(settings.get("Precision", 0)))
    unnamed = "" if writer is Writer.OLD_IOH else "bbob" if function <= 100 else "bbob-noisy"
    suite = settings.get("suite", unnamed)
    # Where no sense is stated, this guess is checked against the way in which the curves move.
    maximised = settings.get("maximization", str(writer is Writer.OLD_IOH and suite.lower() != "bbob"))
    return RunList(
        writer,
        path,
        _data_path(path, data),
        settings.get("algId", ""),
        suite,
        function,
        settings.get("funcName", ""),
        int(settings["DIM"]),
        maximised.upper().startswith("T"),
        [_info_run(entry, writer, precision) for entry in entries if entry],
    )


def _info_run(entry: str, writer: Writer, precision: float) -> ListedRun:
    if not (found := _ENTRY.fullmatch(entry)) or float(found[2] or 0) > MAX_EVALS:
        raise ValueError(f"{entry[:40]!r} is not instance:evaluations|value")
    if found[2] is None:
        return ListedRun(int(found[1]))
    instance, evaluations, best = int(found[1]), int(float(found[2])), float(found[3])
    if not math.isfinite(best):
        return ListedRun(instance, evaluations)
    # IOHprofiler listed the evaluation that found the best value, where COCO lists the last.
    best_at = evaluations if writer is Writer.OLD_IOH else None
    return ListedRun(instance, evaluations, best, last_digit(found[3]) + precision, best_at)
