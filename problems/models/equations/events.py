"""The `[[events]]` of a model: jumps of its states, at given times or when a condition becomes true."""

from dataclasses import dataclass
from functools import reduce

from eacop.problems.expressions.parser import TIME, Apply, Expression, canonical, parse
from eacop.problems.models.equations.document import Section

MAX_EVENTS = 200
MAX_TIMES = 500

# An event comes a hair early, so that rounding cannot put it after a measurement taken at its time.
_LATE = parse("t - time + 1e-13 * (abs(t) + abs(time))", "")
_ONCE = parse("late >= 0", "")
_REPEATED = parse("if(every > 0, max(floor(late / every) + 1, 0), 1e300)", "")
_UNTIL = parse("min(late, last)", "")
_REPEATS = {"every": ", and then every", "until": " until"}


@dataclass(frozen=True)
class Event:
    """Either `condition` or `times` is given.

    Attributes:
        note: What it does, in words.
        changes: The new value of each state that it sets, from the values just before it.
        at_start: Whether a condition that holds at the start fires there; None if the model does not say.
    """

    where: str
    note: str
    changes: dict[str, Expression]
    condition: Expression | None
    times: list[Expression]
    every: Expression | None
    until: Expression | None
    at_start: bool | None = None

    @classmethod
    def read(cls, fields: Section) -> "Event":
        if ("time" in fields) == ("when" in fields):
            raise fields.error(
                "", 'needs either a time, as in time = 24, or a condition, as in when = "S < 0.1".'
            )
        for key, needs in (("every", "time"), ("until", "every"), ("at_start", "when")):
            if key in fields and needs not in fields:
                raise fields.error(key, f"goes only with {needs!r}. Give that too, or remove {key!r}.")
        changes = fields.section("set")
        if not changes.values:
            raise fields.error("set", 'is missing. Say what the event does, as in set = { A = "A + dose" }.')
        times = fields.formulas("time", MAX_TIMES) if "time" in fields else []
        condition, every, until = (
            fields.formula(key) if key in fields else None for key in ("when", "every", "until")
        )
        formulas = {canonical(key): changes.formula(key) for key in changes}
        at_start = fields.flag("at_start") if "at_start" in fields else None
        return cls(fields.where(), _note(fields), formulas, condition, times, every, until, at_start)

    def with_start(self, start: float) -> list["Event"]:
        """Itself, and with `at_start` an event at that time that acts if the condition holds."""
        if not (self.condition and self.at_start):
            return [self]
        changes = {
            name: Expression((*self.condition.steps, *change.steps, name, Apply("if")), change.where)
            for name, change in self.changes.items()
        }
        note = "It does so at the start too, if its condition holds there."
        return [self, Event(self.where, note, changes, None, [Expression((start,), self.where)], None, None)]

    @property
    def schedule(self) -> list[Expression]:
        """The formulas that must not change over time."""
        return [*self.times, *filter(None, (self.every, self.until))]

    @property
    def guard(self) -> Expression:
        """A formula that rises by one whenever the event fires."""
        if self.condition:
            return self.condition
        counts = (self._count(time).steps for time in self.times)
        return Expression(reduce(lambda a, b: (*a, *b, Apply("+")), counts), self.where)

    def _count(self, time: Expression) -> Expression:
        late = _LATE.given(t=Expression((TIME,)), time=time)
        if self.until:
            late = _UNTIL.given(late=late, last=_LATE.given(t=self.until, time=time))
        return _REPEATED.given(late=late, every=self.every) if self.every else _ONCE.given(late=late)


def _note(fields: Section) -> str:
    given, changed = fields.values, ", ".join(fields.section("set"))
    if "when" in given:
        return f"An event changes {changed} whenever {given['when']} becomes true."
    times = given["time"] if isinstance(given["time"], list) else [given["time"]]
    listed = "; ".join(map(str, times if len(times) <= 12 else [*times[:11], "…", times[-1]]))
    repeats = "".join(f"{words} {given[key]}" for key, words in _REPEATS.items() if key in given)
    return f"An event changes {changed} at time {listed}{repeats}."


def read_events(model: Section) -> list[Event]:
    events = map(Event.read, model.entries("events", "event", MAX_EVENTS))
    return [each for event in events for each in event.with_start(model.number("start_time", 0.0))]
