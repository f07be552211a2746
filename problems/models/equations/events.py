"""The `[[events]]` of a model: jumps of its states, at given times or when a condition becomes true."""

from dataclasses import dataclass
from functools import reduce

from eacop.problems.expressions.parser import TIME, Apply, Expression, parse
from eacop.problems.fields import Location
from eacop.problems.models import spec

# An event comes a hair early, so that rounding cannot put it after a measurement taken at its time.
_LATE = parse("t - time + 1e-13 * (abs(t) + abs(time))")
_ONCE = parse("late >= 0")
_REPEATED = parse("if(every > 0, max(floor(late / every) + 1, 0), 1e300)")
_UNTIL = parse("min(late, last)")


@dataclass(frozen=True)
class Event:
    """Either `condition` or `times` is given.

    Attributes:
        note: What it does, in words.
        changes: The new value of each state that it sets, from the values just before it.
        at_start: Whether a condition that holds at the start fires there; None if the model does not say.
    """

    where: Location
    note: str
    changes: dict[str, Expression]
    condition: Expression | None
    times: list[Expression]
    every: Expression | None
    until: Expression | None
    at_start: bool | None = None

    @classmethod
    def read(cls, event: spec.Event) -> "Event":
        times = [spec.expression(time, event.at("time", n)) for n, time in enumerate(event.time, start=1)]
        condition, every, until = (
            None if getattr(event, key) is None else event.parsed(key) for key in ("when", "every", "until")
        )
        changes = event.parsed_table("set")
        return cls(event.at(), _note(event), changes, condition, times, every, until, event.at_start)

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


def _note(event: spec.Event) -> str:
    changed, times = ", ".join(event.set), [str(time) for time in event.time]
    if event.when is not None:
        return f"An event changes {changed} whenever {event.when} becomes true."
    schedule = "; ".join(times if len(times) <= 12 else [*times[:11], "…", times[-1]])
    if event.every is not None:
        schedule += f", and then every {event.every}"
    if event.until is not None:
        schedule += f" until {event.until}"
    return f"An event changes {changed} at time {schedule}."


def read_events(model: spec.Model) -> list[Event]:
    return [each for event in model.events for each in Event.read(event).with_start(model.start_time or 0.0)]
