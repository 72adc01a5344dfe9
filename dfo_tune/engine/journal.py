"""The checkpoint file: a header, then a line of JSON for each event. See docs/checkpoints.md."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

FORMAT, VERSION = "dfo-tune checkpoint", 1
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()  # The bytes with which every one starts.

Line = dict[str, Any]
_Read = TypeVar("_Read")


class Header(NamedTuple):
    search: dict[str, Any]  # What must be the same for a run to resume.
    seed: int
    method: str  # What "auto" chose, which a larger budget must not change.


class Journal:
    """Reads a checkpoint, if there is one, and appends to it."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path, self._name = Path(path), repr(str(path))
        if self._path.is_dir():
            raise ValueError(f"The checkpoint {self._name} is a folder. Give a file's path.")

    def join(
        self, own: Header, read_event: Callable[[Line], _Read], *, seed_given: bool
    ) -> tuple[Header, list[_Read]]:
        """Give the file's header and events, and make it ready for more.

        A new file gets the caller's header, and a line that a kill cut is dropped. A file that is
        damaged or another search's is refused and left untouched.
        """
        header, events, whole_bytes = None, [], 0
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("a+b") as file:
            file.seek(0)
            if not _OPENING.startswith(file.read(len(_OPENING))):
                raise ValueError(f"{self._name} is not a dfo-tune checkpoint. Give another path.")
            file.seek(0)
            for number, line in enumerate(file, start=1):
                if not line.endswith(b"\n"):
                    break
                if header is None:
                    self._check_version(self._parse(line, number, lambda f: int(f["version"])))
                    header = self._parse(line, number, _read_header)
                    self._check_search(header, own, seed_given)
                else:
                    events.append(self._parse(line, number, read_event))
                whole_bytes += len(line)
            file.truncate(whole_bytes)
        if header is None:
            self.append({"format": FORMAT, "version": VERSION, **own._asdict()})
        return header or own, events

    def append(self, line: Line) -> None:
        with self._path.open("ab") as file:  # Closing hands the line to the system at once.
            file.write(json.dumps(line).encode() + b"\n")

    def _parse(self, line: bytes, number: int, read: Callable[[Line], _Read]) -> _Read:
        try:
            return read(json.loads(line))
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise ValueError(
                f"Line {number} of the checkpoint {self._name} is damaged. Delete that line and "
                "those after it to resume from there, or give another path."
            ) from None

    def _check_version(self, version: int) -> None:
        if version > VERSION:
            raise ValueError(
                f"The checkpoint {self._name} has format {version}, and this dfo-tune reads up to "
                f"{VERSION}. Upgrade dfo-tune."
            )

    def _check_search(self, header: Header, own: Header, seed_given: bool) -> None:
        search = json.loads(json.dumps(own.search))
        differences = [key for key in search if search[key] != header.search.get(key)]
        if seed_given and own.seed != header.seed:
            differences.append("seed")
        if differences:
            raise ValueError(
                f"The checkpoint {self._name} belongs to a different search: it differs in its "
                f"{' and '.join(differences)}. It was left untouched. Restore the earlier "
                "arguments to resume it, or give another path."
            )


def _read_header(fields: Line) -> Header:
    return Header(dict(fields["search"]), int(fields["seed"]), str(fields["method"]))
