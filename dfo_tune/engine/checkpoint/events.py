"""What a run writes to its checkpoint."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from dfo_tune.engine.checkpoint.journal import Line
from dfo_tune.engine.history import Record, variables
from dfo_tune.engine.limits import Limits
from dfo_tune.methods.base import Outcome
from dfo_tune.numerics.gaussian_process.learning_curves import Curve
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

_LONGEST_TEXT = 80


class Event(NamedTuple):
    """Something that a session was told, after `asked` queries and `elapsed` seconds."""

    kind: str  # "start", "limits", "result", "settle" or "stop".
    asked: int
    elapsed: float
    limits: Limits | None = None
    window: int | None = None
    record: Record | None = None
    reason: str | None = None
    x: dict[str, Any] | None = None  # A record's variables by name, for people to read.


def write_event(event: Event) -> Line:
    line: Line = {"event": event.kind, "asked": event.asked, "elapsed": event.elapsed}
    if event.limits is not None:
        line |= {"limits": asdict(event.limits), "window": event.window}
    if event.record is not None:
        number, point, sample, outcome, level = event.record
        line |= {"id": number, "point": point.tolist(), "sample": sample}
        line |= {"level": level} if level else {}
        line |= {key: item for key, item in outcome._asdict().items() if item is not None}
        if outcome.components is not None:
            line["components"] = outcome.components.tolist()
        if (curve := outcome.learning_curve) is not None:
            line["learning_curve"] = [curve.steps.tolist(), curve.losses.tolist(), curve.complete]
    if event.x is not None:
        line["x"] = event.x
    if event.reason is not None:
        line["reason"] = event.reason
    return line


def read_event(fields: Line) -> Event:
    event = Event(fields["event"], int(fields["asked"]), float(fields["elapsed"]))
    match event.kind:
        case "start" | "limits":
            window = None if fields["window"] is None else int(fields["window"])
            return event._replace(limits=Limits(**fields["limits"]), window=window)
        case "result":
            value, seconds = float(fields["value"]), float(fields["seconds"])
            outcome = Outcome(value, seconds, fields.get("error"), fields.get("outputs"))
            if "useful_seconds" in fields:
                useful, cut_short = float(fields["useful_seconds"]), bool(fields["cut_short"])
                outcome = outcome._replace(useful_seconds=useful, cut_short=cut_short)
            if "components" in fields:
                outcome = outcome._replace(components=_read_array(fields["components"]))
            if "learning_curve" in fields:
                outcome = outcome._replace(learning_curve=_read_curve(*fields["learning_curve"]))
            if "share" in fields:
                outcome = outcome._replace(share=float(fields["share"]))
            point = _read_array(fields["point"])
            record = Record(int(fields["id"]), point, int(fields["sample"]), outcome)
            record = record._replace(level=int(fields.get("level", 0)))
            return event._replace(record=record, x=dict(fields["x"]) if "x" in fields else None)
        case "stop":
            return event._replace(reason=str(fields["reason"]))
        case "settle":
            return event
    raise ValueError(event.kind)


def read_event_of(problem: Problem, fields: Line) -> Event:
    """Read an event, and raise ValueError if no run on this problem could have written it."""
    event = read_event(fields)
    sound = event.window is None or event.window > 0
    if (record := event.record) is not None:
        sound = (
            0 <= record.id < event.asked
            and 0 <= record.level <= problem.fidelities.cheapest
            and (problem.n_samples is None or 0 <= record.sample < problem.n_samples)
            and 0 < record.cost(problem.fidelities) <= 1
            and record.point.shape == (problem.n,)
            and bool(np.isfinite(record.point).all())
            and np.array(record.outcome.vector(problem.returned), float).size
            == sum(problem.returned)
        )
    if not sound:
        raise ValueError(event)
    return event


def plain_variables(x: Any) -> dict[str, Any]:
    """Give an `x` by name, with text for whatever JSON does not hold."""

    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        return value if isinstance(value, float | int | str | None) else repr(value)[:_LONGEST_TEXT]

    return {name: plain(value) for name, value in variables(x).items()}


def _read_curve(steps: list[float], losses: list[float], complete: bool) -> Curve:
    steps_read, losses_read = np.array([steps, losses], float)
    return Curve(steps_read, losses_read, bool(complete))


def _read_array(numbers: list[float]) -> Array:
    return np.array([float(number) for number in numbers])
