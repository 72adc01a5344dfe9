"""The checkpoint file: a header, then a line of JSON for each event. See docs/checkpoints.md."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dfo_tune.engine.history import Record
from dfo_tune.engine.limits import Limits
from dfo_tune.methods.ledger import Outcome

FORMAT, VERSION = "dfo-tune checkpoint", 1
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()  # The bytes with which every one starts.


class Header(NamedTuple):
    search: dict[str, Any]  # What must be the same for a run to resume.
    seed: int
    method: str  # What "auto" chose, which a larger budget must not change.


class Event(NamedTuple):
    """Something that a session was told, after `asked` queries and `elapsed` seconds."""

    kind: str  # "start", "limits", "result", "settle" or "stop".
    asked: int
    elapsed: float
    limits: Limits | None = None
    window: int | None = None
    record: Record | None = None
    reason: str | None = None


class Journal:
    """Reads a checkpoint, if there is one, and appends to it. Reading changes nothing."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.header: Header | None = None
        self.events: list[Event] = []
        self._whole_bytes = 0
        if self.path.is_dir():
            raise ValueError(f"The checkpoint {str(path)!r} is a folder. Give a file's path.")
        if self.path.exists():
            self._read()

    def begin(self, header: Header) -> None:
        """Make the file ready for events: write its header, or drop a line that a kill cut."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab") as file:
            file.truncate(self._whole_bytes)
        if self.header is None:
            self._write({"format": FORMAT, "version": VERSION, **header._asdict()})

    def append(self, event: Event) -> None:
        line: dict[str, Any] = {"event": event.kind, "asked": event.asked, "elapsed": event.elapsed}
        if event.limits is not None:
            line |= {"limits": asdict(event.limits), "window": event.window}
        if event.record is not None:
            number, point, sample, outcome = event.record
            line |= {"id": number, "point": point.tolist(), "sample": sample}
            line |= {key: item for key, item in outcome._asdict().items() if item is not None}
        if event.reason is not None:
            line["reason"] = event.reason
        self._write(line)

    def _write(self, line: dict[str, Any]) -> None:
        with self.path.open("ab") as file:  # Closing hands the line to the system at once.
            file.write(json.dumps(line).encode() + b"\n")

    def _read(self) -> None:
        name = repr(str(self.path))
        with self.path.open("rb") as file:
            if not _OPENING.startswith(file.read(len(_OPENING))):
                raise ValueError(f"{name} is not a dfo-tune checkpoint. Give another path.")
            file.seek(0)
            for number, line in enumerate(file, start=1):
                if not line.endswith(b"\n"):
                    break
                try:
                    fields = json.loads(line)
                    if number > 1:
                        self.events.append(_read_event(fields))
                    elif (version := int(fields["version"])) <= VERSION:
                        self.header = Header(
                            dict(fields["search"]), int(fields["seed"]), str(fields["method"])
                        )
                except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
                    raise ValueError(
                        f"Line {number} of the checkpoint {name} is damaged. Delete that line and "
                        "those after it to resume from there, or give another path."
                    ) from None
                if self.header is None:
                    raise ValueError(
                        f"The checkpoint {name} has format {version}, and this dfo-tune reads "
                        f"up to {VERSION}. Upgrade dfo-tune."
                    )
                self._whole_bytes += len(line)


def _read_event(fields: dict[str, Any]) -> Event:
    event = Event(fields["event"], int(fields["asked"]), float(fields["elapsed"]))
    match event.kind:
        case "start" | "limits":
            window = None if fields["window"] is None else int(fields["window"])
            return event._replace(limits=Limits(**fields["limits"]), window=window)
        case "result":
            value, seconds = float(fields["value"]), float(fields["seconds"])
            outcome = Outcome(value, seconds, fields.get("error"), fields.get("outputs"))
            point = np.array([float(coordinate) for coordinate in fields["point"]])
            record = Record(int(fields["id"]), point, int(fields["sample"]), outcome)
            return event._replace(record=record)
        case "stop":
            return event._replace(reason=str(fields["reason"]))
        case "settle":
            return event
    raise ValueError(event.kind)
