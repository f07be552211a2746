"""The one description of an equation model: its tables and fields, with their types and labels.

The file, the form and the check all go through it. It settles what can be told from the fields alone.
Formulas stay as they were written, and `equations` gives them their meaning.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    model_validator,
)
from pydantic.fields import FieldInfo

from eacop.errors import InputError, suggest
from eacop.measurements import FORMS
from eacop.problems.data import fold
from eacop.problems.data.numerals import looks_numeric
from eacop.problems.expressions.parser import Expression, canonical, parse
from eacop.problems.fields import NOWHERE, InFile, Keys, Location, Part, mention
from eacop.system import command
from eacop.text import read_text, read_toml

FORMAT = 1

MAX_EVENTS = 200
MAX_TIMES = 500
MAX_STEPS = 1_000
MAX_VALUES = 10_000
MAX_SAMPLES = 100

TASKS = ("fit", "control", "design")

_SPELLINGS = {"maximise": "maximize", "minimise": "minimize"}
_IN_QUOTES = InFile(" in quotes")
_MISSING = object()


class _ComplaintError(ValueError):
    """What is wrong with the value being validated, or with its field `key`. pydantic adds the path."""

    def __init__(self, *parts: Part, key: str = "") -> None:
        super().__init__(*parts)
        self.keys = [key] if key else []


def _refusal(value: Any, *wanted: Part) -> _ComplaintError:
    return _ComplaintError(f"is {'missing' if value is _MISSING else repr(value)}. Give ", *wanted, ".")


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise _refusal(value, "text", _IN_QUOTES)
    return value


def _texts(value: Any) -> list[str]:
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str) for item in items):
        raise _refusal(value, "a list of texts", _IN_QUOTES)
    return items


def _marks(value: Any) -> list[str]:
    return _texts(value) or ["none"]


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise _refusal(value, "true or false")
    return value


def _number(value: Any, positive: bool = False) -> float:
    if not isinstance(value, int | float | str) or isinstance(value, bool):
        raise _refusal(value, "a number")
    try:
        number = float(value)
    except (ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (positive and number <= 0):
        raise _refusal(value, f"a finite number{' above zero' if positive else ''}, such as 0.5")
    return number


def _formula(value: Any) -> float | str:
    if not isinstance(value, int | float | str) or isinstance(value, bool):
        raise _refusal(value, "a number, or a formula", _IN_QUOTES)
    if not isinstance(value, str):
        _number(value)
    return value


def _number_or_name(value: Any, positive: bool = False) -> float | str:
    return value if isinstance(value, str) and not looks_numeric(value) else _number(value, positive)


def _names(value: Any) -> list[str]:
    """Experiments are often numbered."""
    items = value if isinstance(value, list) else [value]
    return _texts([f"{item:.15g}" if type(item) in (int, float) else item for item in items])


def _probability(value: Any) -> float:
    is_percentage = isinstance(value, str) and value.strip().endswith("%")
    number = _number(value.strip()[:-1]) / 100 if is_percentage else _number(value)
    if not 0.5 <= number < 1:
        raise _refusal(value, "a probability from 0.5 to below 1, such as 0.95")
    return number


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict) and value != []:
        raise _refusal(value, "a table", InFile(", as in { name = value }"))
    return value or {}


def _count(most: int) -> PlainValidator:
    def check(value: Any) -> int:
        number = _number(value)
        if number != int(number) or not 1 <= number <= most:
            raise _ComplaintError(f"is {number:g}. Give a whole number from 1 to {most:,}.")
        return int(number)

    return PlainValidator(check)


def _choice(*words: str, **synonyms: str) -> PlainValidator:
    def check(value: Any) -> str:
        word = fold(_text(value))
        if word not in (*words, *synonyms, ""):
            hint = suggest(value, words) or f" Write {' or '.join(map(repr, words))}, or leave it out."
            raise _ComplaintError(f"is {value!r}.{hint}")
        return synonyms.get(word, word)

    return PlainValidator(check)


def _one_or_more(most: int, may_be_empty: bool = False) -> BeforeValidator:
    def check(value: Any) -> list[Any]:
        if may_be_empty and not value:
            return []
        items = value if isinstance(value, list) else [value]
        if not 1 <= len(items) <= most:
            raise _ComplaintError(f"has {len(items):,} entries. Give from 1 to {most:,}.")
        return items

    return BeforeValidator(check)


Text = Annotated[str, PlainValidator(_text)]
Texts = Annotated[list[str], PlainValidator(_texts)]
Flag = Annotated[bool, PlainValidator(_flag)]
Number = Annotated[float, PlainValidator(_number)]
Positive = Annotated[float, PlainValidator(lambda value: _number(value, positive=True))]
Formula = Annotated[float | str, PlainValidator(_formula)]
NumberOrName = Annotated[float | str, PlainValidator(_number_or_name)]
"""A number, or else the name of a column."""

_TABLE = BeforeValidator(_table)
Formulas = Annotated[dict[str, Formula], _TABLE]


def expression(
    value: float | str, where: Location, integrals: dict[str, Expression] | None = None
) -> Expression:
    return parse(value, where, integrals) if isinstance(value, str) else Expression((float(value),), where)


def number(value: float | str, where: Location) -> float:
    try:
        return _number(value)
    except _ComplaintError as complaint:
        raise where.error(*complaint.args) from None


class Table(BaseModel):
    """A table of the file. Its fields may be in any letter case, while the modeller's own names are exact."""

    model_config = ConfigDict(defer_build=True)

    short_for: ClassVar[tuple[str, ...]] = ()
    """The fields that a bare value or list stands for, as in X = 1 or k = [0, 10]."""

    _where: Location = PrivateAttr(NOWHERE)

    @classmethod
    def read(cls, values: Any, where: Location = NOWHERE) -> Self:
        """Validate plain values, and tell each table within where it stands.

        Raises:
            FieldError: About the first field that is wrong.
        """
        try:
            table = cls.model_validate(values)
        except ValidationError as errors:
            first = errors.errors()[0]
            complaint = first["ctx"]["error"]
            keys = [key + 1 if isinstance(key, int) else key for key in first["loc"]]
            raise where.at(*keys, *complaint.keys).error(*complaint.args) from None
        for each, location in _tables(table, where):
            each._where = location
        return table

    @classmethod
    def field_for(cls, key: str) -> str:
        """The field that a key of the file stands for, or "" if there is none."""
        if key in cls.model_fields:
            return key
        wanted = _SPELLINGS.get(fold(key), fold(key))
        return next((field for field in cls.model_fields if fold(field) == wanted), "")

    @classmethod
    def spelt_out(cls, values: Any) -> dict[str, Any]:
        """A table's values under the fields' own names, also where it is written in short."""
        if not isinstance(values, dict):
            items = values if isinstance(values, list) else [values]
            if len(items) != len(cls.short_for):
                example = ", ".join(f"{field} = ..." for field in cls.short_for) or "name = value"
                raise _refusal(values, "a table", InFile(f", as in {{ {example} }}"))
            return dict(zip(cls.short_for, items, strict=True))
        fields = list(cls.model_fields)
        spelt = {}
        for key, value in values.items():
            if not (field := cls.field_for(key)):
                hint = suggest(key, fields) or f" The fields are {', '.join(fields)}."
                raise _ComplaintError(f"is not a field here.{hint}", key=key)
            if field in spelt:
                raise _ComplaintError("is given twice.", key=key)
            spelt[field] = value
        return spelt

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, values: Any) -> dict[str, Any]:
        # A missing field goes to its own validator, which can say what it wants.
        required = {name: _MISSING for name, field in cls.model_fields.items() if field.is_required()}
        return required | cls.spelt_out(values)

    def given(self) -> dict[str, Any]:
        """The fields that were not left to their defaults, the required ones first."""
        fields = type(self).model_fields
        given = [field for field in fields if field in self.model_fields_set]
        given.sort(key=lambda field: not fields[field].is_required())
        return {field: getattr(self, field) for field in given}

    def at(self, *keys: str | int) -> Location:
        return self._where.at(*keys)

    def parsed(self, field: str, integrals: dict[str, Expression] | None = None) -> Expression:
        return expression(getattr(self, field), self.at(field), integrals)

    def parsed_table(self, field: str) -> dict[str, Expression]:
        """The formulas of a table such as `rates`, by their names as formulas spell them."""
        formulas = getattr(self, field).items()
        return {canonical(key): expression(value, self.at(field, key)) for key, value in formulas}


def _tables(value: Any, where: Location) -> Iterator[tuple[Table, Location]]:
    if isinstance(value, Table):
        yield value, where
        value = dict(value)
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, start=1):
            if isinstance(item, Table | dict | list):
                yield from _tables(item, where.at(key))


class State(Table):
    short_for = ("initial",)

    initial: Formula = Field(title="Initial value")
    unit: Text = Field("", title="Unit")


class Unknown(Table):
    """A parameter or a decision. Without bounds of its own, it has those of its `values`."""

    short_for = ("lower", "upper")

    lower: Number = Field(math.nan, title="Lower bound")
    upper: Number = Field(math.nan, title="Upper bound")
    scale: Annotated[str, _choice("linear", "log", lin="linear", log10="log")] = Field(
        "linear", title="Log scale"
    )
    start: Number | None = Field(None, title="First guess")
    unit: Text = Field("", title="Unit")
    integer: Flag = Field(False, title="Integer")
    values: Annotated[list[Number], _one_or_more(MAX_VALUES)] = Field([], title="Allowed values")
    soft: Annotated[str, _choice("lower", "upper", "both")] = Field("", title="Soft bounds")

    @model_validator(mode="after")
    def _has_bounds(self) -> Self:
        for side, extreme in (("lower", min), ("upper", max)):
            if math.isnan(getattr(self, side)):
                if not self.values:
                    raise _ComplaintError("is missing. Give a number.", key=side)
                setattr(self, side, extreme(self.values))
                self.model_fields_set.discard(side)
        return self


class Chosen(Unknown):
    """An input whose course is to be chosen. Its `start` is a profile, spread evenly over the time."""

    start: Annotated[list[Number], _one_or_more(MAX_STEPS + 1)] = Field([], title="Starting profile")  # type: ignore[assignment]
    max_rate: Positive | None = Field(None, title="Largest rate of change")


class Algebraic(Table):
    short_for = ("equation",)

    equation: Text = Field(title="Equation")
    guess: Formula = Field(1, title="Guess")
    unit: Text = Field("", title="Unit")


class Event(Table):
    time: Annotated[list[Formula], _one_or_more(MAX_TIMES)] = Field([], title="Time")
    every: Formula | None = Field(None, title="Interval")
    until: Formula | None = Field(None, title="End")
    when: Formula | None = Field(None, title="Condition")
    at_start: Flag | None = Field(None, title="Start")
    set: Formulas = Field({}, title="Changes")

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        given = self.model_fields_set
        if ("time" in given) == ("when" in given):
            time, when = InFile(", as in time = 24,"), InFile(', as in when = "S < 0.1"')
            raise _ComplaintError("needs either a time", time, " or a condition", when, ".")
        for key, needs in (("every", "time"), ("until", "every"), ("at_start", "when")):
            if key in given and needs not in given:
                other = mention(f"events.{needs}")
                raise _ComplaintError("goes only with ", other, ". Give that too, or remove this.", key=key)
        if not self.set:
            example = InFile(', as in set = { A = "A + dose" }')
            raise _ComplaintError("is missing. Say what the event does", example, ".", key="set")
        return self


class Observable(Table):
    short_for = ("formula",)

    formula: Formula = Field(title="State or formula")
    weight: NumberOrName | None = Field(None, title="Weight")
    sigma: Annotated[float | str, PlainValidator(lambda value: _number_or_name(value, True))] | None = Field(
        None, title="Standard deviation"
    )
    noise: Annotated[str, _choice(*FORMS)] = Field("", title="Noise")
    limit: NumberOrName | None = Field(None, title="Detection limit")

    @model_validator(mode="after")
    def _has_one_noise(self) -> Self:
        if self.noise and self.sigma is not None:
            hint = InFile(" Keep sigma if the noise is known, or else noise.")
            raise _ComplaintError(
                "stands beside a standard deviation. Give only one of them.", hint, key="noise"
            )
        return self


class Condition(Table):
    """A column that gives one of the model's names its values."""

    short_for = ("column",)

    column: Text = Field(title="Column")
    unit: Text | None = Field(None, title="Unit")


class Reading(Table):
    """The fields that say how to read a data file."""

    sheet: Text | None = Field(None, title="Sheet")
    encoding: Text | None = Field(None, title="Encoding")
    decimal: Text | None = Field(None, title="Decimal mark")
    time: Text | None = Field(None, title="Time column")
    ignore: Annotated[list[str], PlainValidator(_marks)] | None = Field(
        None, title="Columns that mark rows to leave out"
    )
    summaries: Annotated[str, _choice("ignore", "keep")] = Field(
        "", title="Rows that look like sums or means"
    )


class Input(Reading):
    """A measured input, which varies in time."""

    short_for = ("column",)

    column: Text | None = Field(None, title="Column")
    file: Text | None = Field(None, title="File")
    hold: Flag = Field(False, title="Held")
    unit: Text = Field("", title="Unit")


def _either(choose: Callable[[Any], Any]) -> PlainValidator:
    """Validate by the table or the function that `choose` picks. A union would add its names to the path."""

    def check(value: Any) -> Any:
        chosen = choose(value)
        return chosen.model_validate(value) if chosen in (Input, Chosen) else chosen(value)

    return PlainValidator(check)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) or (isinstance(value, str) and looks_numeric(value))


def _names_a_file(value: Any) -> bool:
    return isinstance(value, dict) and not {"file", "column"}.isdisjoint(map(fold, value))


FitInput = Annotated[Input | float, _either(lambda value: _number if is_number(value) else Input)]
ControlInput = Annotated[Input | Chosen, _either(lambda value: Input if _names_a_file(value) else Chosen)]
Setting = Annotated[
    Input | float | str, _either(lambda value: Input if isinstance(value, dict | list) else _formula)
]
"""An experiment's own value of a constant or of an initial state, or its own source of an input."""


# It hides only a method that pydantic has deprecated.
warnings.filterwarnings("ignore", 'Field name "validate" in "Fit"')


class Fit(Reading):
    data: Text = Field("", title="Data file")
    more_data: Texts = Field([], title="Further data files")
    validate: Annotated[list[str], PlainValidator(_names)] = Field([], title="Held-out experiments")  # type: ignore[assignment]
    experiment: Text | None = Field(None, title="Experiment column")
    weight: Text | None = Field(None, title="Weight column")
    variable: Text | None = Field(None, title="Column of names")
    value: Text | None = Field(None, title="Column of values")
    unused: Texts = Field([], title="Columns that are left out on purpose")
    before_start: Annotated[str, _choice("ignore")] = Field("", title="Samples before the start")
    at_event: Text | None = Field(None, title="Samples at the time of an event")
    noise: Annotated[str, _choice("pooled")] = Field("", title="Noise of the columns")
    loss: Annotated[str, _choice("huber")] = Field("", title="Outliers")
    observables: Annotated[dict[str, Observable], _TABLE] = Field({}, title="Measured columns")
    conditions: Annotated[dict[str, Condition], _TABLE] = Field({}, title="Conditions")
    columns: Annotated[dict[str, Condition], _TABLE] = Field({}, title="Columns of a curve")
    inputs: Annotated[dict[str, FitInput], _TABLE] = Field({}, title="Measured inputs")
    experiments: Annotated[dict[str, Annotated[dict[str, Setting], _TABLE]], _TABLE] = Field(
        {}, title="What differs between experiments"
    )


Decisions = Annotated[dict[str, Unknown], _TABLE]


class Planned(Table):
    """A run that has yet to be made. `initial` gives its own initial values and constants."""

    decided: ClassVar[str]
    """The field that holds its decisions other than the inputs."""

    end_time: Formula | None = Field(None, title="End time")
    steps: Annotated[int, _count(MAX_STEPS)] = Field(10, title="Steps")
    shape: Annotated[str, _choice("constant", "linear", steps="constant", ramps="linear")] = Field(
        "", title="Shape"
    )
    initial: Formulas = Field({}, title="Initial values and constants")
    inputs: Annotated[dict[str, ControlInput], _TABLE] = Field({}, title="Controls")
    end_constraints: Texts = Field([], title="Constraints at the end")
    path_constraints: Texts = Field([], title="Constraints throughout")


class Design(Planned):
    decided = "conditions"

    samples: Annotated[int, _count(MAX_SAMPLES)] = Field(title="Samples")
    conditions: Decisions = Field({}, title="Conditions")


class Control(Planned):
    decided = "unknowns"

    unknowns: Decisions = Field({}, title="Further decisions")
    maximize: Formula | None = Field(None, title="Objective")
    minimize: Formula | None = Field(None, title="Objective")
    confidence: Annotated[float, PlainValidator(_probability)] | None = Field(
        None, title="Probability that the limits hold"
    )

    @model_validator(mode="after")
    def _has_one_objective(self) -> Self:
        if (self.maximize is None) == (self.minimize is None):
            example = InFile(', as in maximize = "P * V" or minimize = "integral(u^2)"')
            raise _ComplaintError("needs one objective", example, ".")
        return self


class Simulation(Table):
    rtol: Positive | None = Field(None, title="Relative tolerance")
    atol: Positive | None = Field(None, title="Absolute tolerance")
    max_step: Positive | None = Field(None, title="Longest step")
    max_steps: Annotated[int, _count(10_000_000)] | None = Field(None, title="Maximum steps")


class Model(Table):
    format: Number = FORMAT
    name: Text = Field("", title="Name")
    description: Text = Field("", title="Description")
    source: Text = Field("", title="Source")
    time_unit: Text = Field("", title="Unit of time")
    start_time: Number | None = Field(None, title="Start time")
    best_known: Number | None = Field(None, title="Best known objective")
    budget: Annotated[int, _count(10**12)] | None = Field(None, title="Evaluations per run")
    states: Annotated[dict[str, State], _TABLE] = Field({}, title="States")
    constants: Formulas = Field({}, title="Constants")
    unknowns: Annotated[dict[str, Unknown], _TABLE] = Field({}, title="Unknowns")
    definitions: Formulas = Field({}, title="Definitions")
    rates: Formulas = Field({}, title="Rates")
    algebraic: Annotated[dict[str, Algebraic], _TABLE] = Field({}, title="Algebraic variables")
    events: Annotated[list[Event], _one_or_more(MAX_EVENTS, may_be_empty=True)] = Field([], title="Events")
    fit: Fit | None = None
    control: Control | None = None
    design: Design | None = None
    simulation: Simulation = Field(default_factory=lambda: Simulation.read({}))

    @classmethod
    def spelt_out(cls, values: Any) -> dict[str, Any]:
        """The format comes first, since a newer one may have other fields."""
        for key in values:
            if cls.field_for(key) == "format" and is_number(values[key]) and _number(values[key]) > FORMAT:
                raise _ComplaintError(f"is newer than this release reads ({FORMAT}). Upgrade eacop.", key=key)
        spelt = super().spelt_out(values)
        if "fit" not in spelt and "design" in spelt:
            raise _ComplaintError("needs a [fit] table, which says what is measured. Add one.", key="design")
        if "fit" not in spelt and "control" not in spelt:
            raise _ComplaintError("needs a [fit] table, with data, or a [control] table.")
        return spelt

    @property
    def tasks(self) -> dict[str, Fit | Planned]:
        """Those that it has, by name. The first is the default."""
        return {name: table for name in TASKS if (table := getattr(self, name)) is not None}

    def task(self, name: str = "") -> Fit | Planned:
        if name and name not in TASKS:
            raise InputError(f"task is {name!r}.{suggest(name, TASKS)} Give 'fit', 'control' or 'design'.")
        if name and name not in self.tasks:
            raise self.at().error(f"has no [{name}] table. Add one, or choose another task.")
        return self.tasks[name or next(iter(self.tasks))]

    @property
    def files(self) -> list[str]:
        """The data files that it names."""
        tables = (table for table, _ in _tables(self.tasks, NOWHERE))
        logs = [table.file for table in tables if isinstance(table, Input) and table.file is not None]
        return [*filter(None, [self.fit.data, *self.fit.more_data] if self.fit else []), *logs]


@cache
def types_of(field: FieldInfo) -> frozenset[Any]:
    """All that its annotation names: list and float for a list of numbers."""

    def within(annotation: Any) -> Iterator[Any]:
        origin, arguments = get_origin(annotation), get_args(annotation)
        yield origin or annotation
        for each in arguments[:1] if origin is Annotated else arguments:
            yield from within(each)

    return frozenset(within(field.annotation))


def tables_of(field: FieldInfo) -> list[type[Table]]:
    """Those that it may hold, be it directly or as the entries of a list or a table."""
    return [each for each in types_of(field) if isinstance(each, type) and issubclass(each, Table)]


def field_at(keys: Keys, tables: Sequence[type[Table]] = (Model,)) -> FieldInfo | None:
    """The description of the field with this path."""
    field = next((each.model_fields[keys[0]] for each in tables if keys[0] in each.model_fields), None)
    if field is None or len(keys) == 1:
        return field
    rest = keys[2:] if types_of(field) & {dict, list} else keys[1:]
    return field_at(rest, tables_of(field)) if rest else None


def open_model(path: Path) -> Model:
    values, lines = read_toml(path), read_text(path).split("\n")
    if "problems" in values and "states" not in values:
        raise InputError(f"{path.name} is a study, not a model. Run it with: {command('run', path.name)}")
    model = Model.read(values, Location((), path.name, _line_numbers(lines)))
    for table, where in _tables(model, model.at()):
        if isinstance(table, Unknown) and len(table.values) > 2:
            _refuse_decimal_commas(where.at("values"), lines)
        if isinstance(table, Event) and len(table.time) > 2:
            _refuse_decimal_commas(where.at("time"), lines)
    return model


def _line_numbers(lines: Sequence[str]) -> Mapping[Keys, int]:
    """The first line that spells out each path. Neither tomllib nor tomlkit keeps positions."""
    numbers: dict[Keys, int] = {}
    table: list[str] = []
    listed = 0
    for number, line in enumerate(lines, start=1):
        header = re.match(r"\s*\[\[?([^\]]*)\]\]?\s*(#.*)?$", line)
        parts = re.findall(r'"[^"]*"|[^\s."]+', header[1] if header else line.partition("=")[0])
        parts = [part.strip("\"'") for part in parts]
        if header and "[[" in line:
            listed += 1
            parts.append(str(listed))
        if header:
            table = parts
        numbers.setdefault(tuple(parts if header else table + parts), number)
    return numbers


def _refuse_decimal_commas(where: Location, lines: Sequence[str]) -> None:
    """TOML would read [25, 32,5] as three numbers. Only the spaces show that two may be meant."""
    text = re.sub(r"""#.*|"[^"\n]*"|'[^'\n]*'""", "", "\n".join(lines[where.line - 1 :]))
    listed = re.search(rf"\b{where.keys[-1]}\s*=\s*\[([^\[\]]*)", text, re.IGNORECASE)
    for item in map(str.strip, re.split(r",\s", listed[1]) if listed else []):
        if re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", item):
            one, two = item.replace(",", "."), item.replace(",", ", ")
            raise where.error(f"has {item}, which may be one number or two. Write {one}, or {two}.")
