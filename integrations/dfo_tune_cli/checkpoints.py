"""Reading as much of a checkpoint as is sound, without its search and without changing it."""

from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfo_tune.engine.checkpoint.events import read_event
from dfo_tune.engine.checkpoint.journal import DamageError, Header, Journal, Line
from dfo_tune_cli.terminal import note


class Stored(NamedTuple):
    """A checkpoint's header, the limits last set, the seconds so far, and a table of results."""

    header: Header
    limits: dict[str, Any]
    seconds: float
    table: pd.DataFrame

    @property
    def job(self) -> str:
        search = self.header.search
        if "classes" in search:
            return "DFOClassifier" if search["classes"] else "DFORegressor"
        if "command" in search:
            return "dfo-tune run"
        if "environment" in search:
            return "PolicySearch"
        return "DFOSearchCV" if "estimator" in search else "minimize"


def read_checkpoint(path: Path) -> Stored:
    rows, limits, seconds = [], Line(), 0.0
    with path.open("rb") as file:
        header, _ = Journal(path).read(file, dict)
        if header is None:
            raise ValueError(f"The checkpoint {str(path)!r} is empty so far. Try again later.")
        read = _training_rows if "environment" in header.search else _run_rows
        try:
            for row in chain.from_iterable(Journal(path).read(file, read)[1]):
                limits, seconds = row.pop("limits", limits), row.pop("elapsed", seconds)
                rows += [row] if row else []
        except DamageError as error:
            note(f"{error} This shows the lines before it.")
    return Stored(header, limits, seconds, pd.DataFrame(rows))


def _run_rows(fields: Line) -> list[Line]:
    event = read_event(fields)
    row: Line = {"elapsed": event.elapsed}
    if event.limits is not None:
        row["limits"] = vars(event.limits)
    if (record := event.record) is not None:
        told, value = record.outcome.outputs or {}, record.outcome.value
        row |= {
            "point": record.point.tobytes(),
            "level": record.level,
            "x": event.x or {},
            "values": np.array(told.get("objectives", [value]), float).ravel(),
            "constraints": np.array(told.get("constraints", []), float).ravel(),
            "failed": not np.isfinite(value),
            "stopped": record.outcome.stopped,
            "error": record.outcome.error and str(record.outcome.error),
        }
    return [row]


def _training_rows(fields: Line) -> list[Line]:
    match fields["event"]:
        case "start" | "limits":
            return [{"limits": {key: fields[key] for key in ("max_steps", "max_time", "target")}}]
        case "assessment":
            return [{key: float(fields[key]) for key in ("steps", "mean_return", "n_episodes")}]
        case "updates":
            return [row for event in fields["events"] for row in _training_rows(event)]
        case "candidate":
            return []
    return [{"elapsed": float(fields["seconds"])}]
