"""What a run writes to its checkpoint."""

from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from dfo_tune.engine.history import Record
from dfo_tune.engine.journal import Line
from dfo_tune.engine.limits import Limits
from dfo_tune.methods.ledger import Outcome
from dfo_tune.types import Array


class Event(NamedTuple):
    """Something that a session was told, after `asked` queries and `elapsed` seconds."""

    kind: str  # "start", "limits", "result", "settle" or "stop".
    asked: int
    elapsed: float
    limits: Limits | None = None
    window: int | None = None
    record: Record | None = None
    reason: str | None = None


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
            if "components" in fields:
                outcome = outcome._replace(components=_read_array(fields["components"]))
            point = _read_array(fields["point"])
            record = Record(int(fields["id"]), point, int(fields["sample"]), outcome)
            return event._replace(record=record._replace(level=int(fields.get("level", 0))))
        case "stop":
            return event._replace(reason=str(fields["reason"]))
        case "settle":
            return event
    raise ValueError(event.kind)


def _read_array(numbers: list[float]) -> Array:
    return np.array([float(number) for number in numbers])
