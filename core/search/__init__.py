"""`Search`: ask and tell, for experiments that are made by hand.

Only its events are stored: what was asked, what was told, and where each leg began. A leg is an ordinary run
that takes in the results before it as `known`, and is answered from those after it. So the last leg can be
replayed, and a new one begins whenever that does not fit what was told.
"""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from copy import copy, deepcopy
from dataclasses import replace
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from eacop import checks
from eacop.arrays import Floats
from eacop.errors import InputError, NothingEvaluatedError
from eacop.evaluation.evaluator import Evaluator, Stop
from eacop.evaluation.journal import Diverged, Record
from eacop.evaluation.known import Known
from eacop.evaluation.space import Space
from eacop.evaluation_table import Entry, EvaluationTable
from eacop.model import Values
from eacop.optimize import as_problem, opened, opened_run, split_keywords
from eacop.result import Result, StopReason, stop_message
from eacop.search import reading
from eacop.search.campaign import Campaign, results
from eacop.search.leg import Leg
from eacop.search.logbook import Event, Logbook
from eacop.solvers import DEFAULT_METHOD, SOLVERS

if TYPE_CHECKING:
    import pandas as pd

_VERSION, _BUDGET, _WIDEST = 1, 100, 256
# A leg's first batches only prepare its steps, so a better filler ends it only after so many.
_LEAST_BATCHES = 6
_REFUSED = {
    "fun args vectorized noisy view": "It calls no function: you evaluate each point, and tell the value.",
    "ineq eq constraints": "Tell their values with each result, as in Outcome(objective, ineq=[g1, g2]).",
    "workers": "Ask for several points at a time, as in ask(4).",
    "max_time eval_time callback": "You set the pace: stop asking at any time, and tell None for a failure.",
    "track": "A study cannot wait for results. Keep them with checkpoint; its evaluations list them.",
}


class Search:
    """A search that hands out its points, and waits to be told their values. It can be pickled.

    >>> search = Search([(-5, 5)], max_evals=20, seed=0)
    >>> while (x := search.ask()) is not None:
    ...     search.tell(x, (x[0] - 1) ** 2)
    >>> round(float(search.result().x[0]), 2)
    1.0

    Args:
        checkpoint: A file that is written at each `ask` and `tell`. The same call then goes on from it.
        **keywords: Those of `minimize` that need no function. `max_evals` is 100 by default.
    """

    def __init__(self, bounds: Any, *, checkpoint: object = None, **keywords: Any) -> None:
        for names, reason in _REFUSED.items():
            for name in keywords.keys() & names.split():
                raise InputError(f"A Search takes no {name}. {reason}")
        settings, description = split_keywords(keywords)
        self._problem = problem = as_problem(len, bounds, description, "Search")
        self._method = settings.pop("method", DEFAULT_METHOD)
        if settings.get("max_evals") is None:
            settings["max_evals"] = problem.budget or _BUDGET
        with opened(self._method) as solver, opened_run(problem, solver, **settings) as self._run:
            self._is_default = solver is SOLVERS[DEFAULT_METHOD]
        self._keywords = deepcopy(keywords | {"known": None})
        self._space = Space(problem, self._run.starts)
        self._campaign = Campaign(self._space, problem.sense, self._run.known)
        self._events: list[Event] = []
        self._leg: Leg | None = None
        # Of the last leg: its number and width, the results before it, and the experiments that it knows of.
        self._legs, self._width, self._taken_in, self._passed_on = 0, 1, 0, 0
        self._logbook = None if checkpoint is None else Logbook(checkpoint)
        with self._saved():
            if not self._events:
                self._add("begin", self._run.seed, self._meaning())

    @property
    def pending(self) -> Floats:
        """(points, variables) those that were handed out, and have not been told."""
        return np.reshape([each.x for each in self._campaign.pending.values()], (-1, self._problem.dimension))

    @property
    def evaluations(self) -> "pd.DataFrame":
        """All that has been told, as a table for `known`. It is there even if `result` refuses them."""
        if not (told := self._campaign.told):
            raise NothingEvaluatedError("No result has been told yet. Tell one first: search.tell(x, value).")
        return EvaluationTable.of(self._problem, [Entry(*results(told), 0.0)]).frame()

    def ask(self, count: int | None = None) -> Floats | None:
        """The next point (variables,), or up to `count` distinct ones as rows. None if there are no more."""
        wanted, points = 1 if count is None else checks.whole_number("count", count, 1), []
        with self._saved():
            room = self._run.limits.max_evals - len(self._campaign.all)
            for x, leg in islice(self._new_points(min(wanted, room)), max(min(wanted, room), 0)):
                self._add("ask", x.tolist(), leg)
                points.append(x.copy())
        return None if not points else points[0] if count is None else np.array(points)

    def tell(self, x: Any, value: Any) -> None:
        """Give the result at one point, or those at several. They need not be what was asked for.

        Args:
            x: As it was really set: in the variables' order, or by name; a category by position or label.
            value: A number, the residuals or an `Outcome`; None or NaN if the experiment failed.
        """
        campaign, points = self._campaign, reading.points(self._problem, self._space, x)
        answers = reading.values(self._problem, value, len(points))
        with self._saved():
            if worked := [reading.as_values(each) for each in answers if each]:
                # This refuses another number of constraints or residuals than before.
                joined = Values.join([results([campaign.best])[1], *worked] if campaign.best else worked)
                if self._run.known:
                    self._run.known.check(joined)
            # Exact ones come first, so that no other is taken for them.
            for row in sorted(range(len(points)), key=lambda row: campaign.nearest(points[row])[0] > 0):
                self._add("tell", campaign.nearest(points[row])[1], points[row].tolist(), answers[row])

    def result(self) -> Result:
        """The best of all that has been told so far. Its `reason` is "waiting" until the search has ended."""
        run, told = self._run, self._campaign.told
        if not (told or run.known):
            raise NothingEvaluatedError("No result has been told yet. Tell one first: search.tell(x, value).")
        spent, leg = len(told) >= run.limits.max_evals, self._advanced()
        if leg and spent:
            leg.end()
        own = leg and leg.result
        if own and own.nfev == len(told) and all((each.x == each.asked).all() for each in told):
            return own
        found = self._best_of_all()
        if self._campaign.repeats_agree is False and own and own.warnings:  # it chose by its repeats
            x = next((each.x for each in told if (each.asked == own.x).all()), own.x)
            whole = {name: found[name] for name in ("nfev", "failures", "first_failure", "trace", "_table")}
            found = replace(own, x=x.copy(), variables=self._problem.labelled(x), **whole)
        elif self._campaign.repeats_agree is False:
            lucky = "Repeats differ, so the best value so far may be a lucky draw. Repeat that point to know."
            found = replace(found, warnings=(*found.warnings, lucky))
        reason = StopReason.BUDGET if spent else own.reason if own else StopReason.WAITING
        reason = StopReason.TARGET if self._campaign.has_reached(run.limits.target) and not own else reason
        message = stop_message(reason, len(told), self._space.designs, found.violation, found.failures)
        return replace(found, reason=reason, message=message + run.remark)

    def __repr__(self) -> str:
        told, pending = len(self._campaign.told), len(self._campaign.pending)
        return f"<Search: {told:,} of {self._run.limits.max_evals:,} results told, {pending:,} pending>"

    def __getstate__(self) -> dict[str, Any]:
        known, bounds = self._run.known, np.column_stack([self._problem.lower, self._problem.upper])
        return {
            "version": _VERSION,
            "bounds": list(map(tuple, bounds.tolist())),
            "keywords": self._keywords,
            "known": known and [known.points.tolist(), [part.tolist() for part in known.values[:3]]],
            "events": list(self._events),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] != _VERSION:
            raise InputError("This Search was saved by a later release of eacop. Upgrade eacop to open it.")
        known = state["known"] and Known(np.array(state["known"][0]), reading.as_values(state["known"][1]))
        seed = state["events"][0][1]
        Search.__init__(self, state["bounds"], **state["keywords"] | {"known": known, "seed": seed})
        for event in state["events"][1:]:
            self._add(*event)

    @contextmanager
    def _saved(self) -> Iterator[None]:
        file: Any = self._logbook.opened(self._events) if self._logbook else nullcontext([])
        with file as newer:
            for event in newer:
                self._add(*event)
            yield

    def _meaning(self) -> str:
        """What may not change between sittings, since it gives the stored numbers their meaning."""
        problem = self._problem
        named = (f"{name} {[*problem.categories.get(i, ())] or ''}" for i, name in enumerate(problem.names))
        return (
            f"{problem.sense}imises {'residuals ' * problem.residuals}over {', '.join(map(str.strip, named))}"
        )

    def _add(self, *event: Any) -> None:
        """Every change to what is stored is made here."""
        campaign, logbook = self._campaign, self._logbook
        match event:
            case "begin", seed, meaning:
                if logbook and meaning != self._meaning():
                    raise logbook.refusal(f"{meaning}. Describe the search as it was")
                if logbook and self._keywords.get("seed") not in (None, seed):
                    raise logbook.refusal(f"is of seed {seed}. Give that")
                self._run = replace(self._run, seed=seed)
            case "leg", width:
                self._drop_leg()
                self._legs, self._width, self._taken_in = self._legs + 1, width, len(campaign.told)
                self._is_coarse = self._is_default and campaign.is_coarse
                self._is_deterministic = self._problem.deterministic or bool(campaign.repeats_agree)
            case "ask", x, leg:
                campaign.add(np.array(x), leg)
            case "tell", number, x, parts:
                if logbook and not self._problem.admits(np.array([x])):
                    raise logbook.refusal(f"has a result at {x}. Give bounds that hold that point")
                number = campaign.add(np.array(x), None) if number is None else number
                campaign.finish(number, np.array(x), reading.as_values(parts))
        self._events.append(list(event))

    def _new_points(self, count: int) -> Iterator[tuple[Floats, int]]:
        """With the leg that asks. A new leg loses the method's state, so fillers complete a short batch."""
        campaign, leg = self._campaign, self._advanced()
        width = min(count + sum(each.leg == self._legs for each in campaign.pending.values()), _WIDEST)
        narrow = leg and self._is_default and leg.wanted and len(leg.fresh) < count and width > self._width
        if not leg or narrow or self._has_fallen_behind(leg):
            self._add("leg", max(width, self._width))
            leg = self._advanced()
        # A later leg may not know that the target has been reached.
        if leg and leg.wanted and not (self._legs > 1 and campaign.has_reached(self._run.limits.target)):
            fillers = ((x, 0) for x in campaign.fillers(self._run.seed))
            for x, asker in chain(((x, self._legs) for x in leg.fresh), fillers):
                if not (self.pending == x).all(axis=1).any():
                    yield x, asker

    def _has_fallen_behind(self, leg: Leg) -> bool:
        """Whether it has diverged, lacks results that matter, or waits for one that others have overtaken."""
        missed, best = leg.missed, self._campaign.best
        unasked = sum(each.leg is None for each in missed)
        last = max((each.number for _, each in leg.wanted if each), default=len(self._campaign.all))
        later = sum(each.values is not None for each in self._campaign.all[last + 1 :])
        return (
            any(each.leg == self._legs for each in missed)
            or (self._is_default and self._campaign.is_coarse and not self._is_coarse)
            or 2 * unasked > leg.used
            or (best in missed and (best.leg is None or leg.used >= _LEAST_BATCHES * self._width))
            or (
                not leg.fresh
                and later >= self._width
                and any(each and not each.values for _, each in leg.wanted)
            )
        )

    def _advanced(self) -> Leg | None:
        """The last leg, once it has had all that it can use."""
        everything = self._campaign.all
        if not self._legs or self._taken_in >= self._run.limits.max_evals:
            return None
        try:
            new, self._passed_on = everything[self._passed_on :], len(everything)
            if self._leg is None:
                self._leg, earlier = self._started_leg(), set(self._campaign.told[: self._taken_in])
                self._end_leg = weakref.finalize(self, self._leg.end)
                new = [each for each in everything if each not in earlier]
            self._leg.advance(new)
        except BaseException:  # it is replayed next time
            self._drop_leg()
            raise
        return self._leg

    def _started_leg(self) -> Leg:
        run, problem = self._run, copy(self._problem)
        problem.deterministic = self._is_deterministic  # so that not every leg spends a test on that
        if earlier := self._campaign.told[: self._taken_in]:
            points, values = zip(*([run.known[:2]] if run.known else []), results(earlier), strict=True)
            known = Known(np.vstack(points), Values.join([each.rows(slice(None)) for each in values]))
            tried = {each.asked.tobytes() for each in earlier}
            starts = [x for x in ([] if run.starts is None else run.starts) if x.tobytes() not in tried]
            limits = replace(run.limits, max_evals=run.limits.max_evals - len(earlier))
            run = replace(run, known=known, limits=limits, starts=np.array(starts) if starts else None)
        if self._is_default:
            run = replace(run, options=replace(run.options, batch=max(run.options.batch, self._width)))
        if self._is_coarse:  # a surrogate needs no differences
            problem.residuals, run = False, replace(run, options=replace(run.options, surrogate=True))
        return Leg(problem, self._method, run)

    def _drop_leg(self) -> None:
        if self._leg:
            self._end_leg()
        self._leg = None

    def _best_of_all(self) -> Result:
        run, told = self._run, self._campaign.told
        evaluator = Evaluator(self._problem, replace(run.limits, max_evals=len(told)), starts=run.starts)
        with suppress(Stop):
            if run.known:
                evaluator.take_in(run.known)
            if told:
                points, values = results(told)
                evaluator.start_again(Diverged(iter([Record(0, 0.0, points, (values, None))]), foreseen=True))
        return evaluator.result(StopReason.INTERRUPTED, run.seed)
