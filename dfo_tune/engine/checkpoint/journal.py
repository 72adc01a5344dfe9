"""The checkpoint file: a header, then a line of JSON for each event. See docs/checkpoints.md."""

import json
import os
import re
import warnings
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

from dfo_tune.moved import RENAMED_METHODS

FORMAT, VERSION = "dfo-tune checkpoint", 2  # The newest. Only a policy search writes that.
SETTINGS = "settings"  # The entry of a search whose own entries count only if a file has them.
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()  # The bytes with which every one starts.
_SEAL = re.compile(rb', "crc": (\d+)}\r?\n')
_SEAL_LENGTH = 24  # The most bytes in one.
# A function's name in a description. One that bears on every result is known by its results.
_FUNCTION_NAME = re.compile(r"(?<=<function )\S+>|(?<=make_scorer\()\S+,")

Line = dict[str, Any]
_Read = TypeVar("_Read")


class Header(NamedTuple):
    search: dict[str, Any]  # What must be the same for a run to resume.
    seed: int
    method: str  # What "auto" chose, which a larger budget must not change.
    version: int = 1


class CheckpointWarning(UserWarning):
    """A checkpoint cannot be written. Code that hides the warnings of fits must let it through."""


class DamageError(ValueError):
    """A line of a checkpoint cannot be read."""


class Journal:
    """Reads a checkpoint, if there is one, and appends to it.

    Attributes
    ----------
    renamed : bool
        Whether the search's description differs from the file's in the names of functions.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path, self._name = Path(path), repr(str(path))
        self._size = 0  # Of the whole lines that were read or written.
        self._cut = 0  # The bytes after them, of a line that a kill has cut short.
        self._unwritten: deque[bytes] = deque()
        self._warned = self.renamed = False

    def read(
        self, file: BinaryIO, read_event: Callable[[Line], _Read]
    ) -> tuple[Header | None, Iterator[_Read]]:
        """Give a file's header, unless that is cut short, and its events up to any line that is."""
        file.seek(0)
        if not _OPENING.startswith(file.read(len(_OPENING))):
            raise ValueError(f"{self._name} is not a dfo-tune checkpoint. Give another path.")
        file.seek(0)
        lines = self._whole_lines(file)
        if (first := next(lines, None)) is None:
            return None, iter(())
        unsealed = _SEAL.sub(b"}", first)  # A newer format may have another kind of checksum.
        self._check_version(self._parse(unsealed, 1, lambda fields: int(fields["version"])))
        events = (self._parse(line, number, read_event) for number, line in enumerate(lines, 2))
        return self._parse(first, 1, _read_header), events

    def join(
        self, own: Header, read_event: Callable[[Line], _Read], *, seed_given: bool
    ) -> tuple[Header, list[_Read]]:
        """Give the file's header and events, and make it ready for more.

        A new file gets the caller's header. One that is damaged or another search's is refused.
        No other changes before a line is appended.
        """
        with self._path.open("a+b") as file:
            header, unread = self.read(file, read_event)
            if header is not None:
                self._check_search(header, own, seed_given)
            events = list(unread)
            self._cut = file.seek(0, os.SEEK_END) - self._size
        if header is None:
            try:
                self._write(_encode({"format": FORMAT, "version": own.version} | own._asdict()))
            except OSError as error:
                mend = "Make room for the checkpoint, or give another path"
                raise OSError(error.errno, f"{error.strerror}. {mend}", str(self._path)) from None
        return header or own, events

    def refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self._name} belongs to a different search: {cause}. It was left "
            "untouched. Restore the earlier arguments, code and data to resume it, or give another "
            "path to start anew."
        )

    def defer(self, line: Line) -> None:
        """Keep a line until the next is appended, since the file may yet be refused."""
        self._unwritten.append(_encode(line))

    def append(self, line: Line) -> None:
        """Add a line. If the disk refuses it, warn, and try again with the next."""
        self.defer(line)
        try:
            while self._unwritten:
                self._write(self._unwritten[0])
                self._unwritten.popleft()
            self._warned = False
        except OSError as error:
            if not self._warned:
                self._warned = True
                warnings.warn(
                    f"The checkpoint {self._name} cannot be written: {error.strerror}. It holds "
                    "the run so far. The search goes on, and saves the rest once there is room.",
                    CheckpointWarning,
                    stacklevel=2,
                )

    def _write(self, line: bytes) -> None:
        """Hand a whole line to the system at once, or leave the file as it was."""
        with self._path.open("r+b", buffering=0) as file:
            if file.seek(0, os.SEEK_END) != self._size + self._cut:
                raise ValueError(
                    f"The checkpoint {self._name} is in use by another run, which has changed it. "
                    "Give each run a path of its own."
                )
            if self._cut:
                file.truncate(file.seek(self._size))
                self._cut = 0
            try:
                rest = memoryview(line)
                while rest:
                    rest = rest[file.write(rest) :]
                self._size += len(line)
            except BaseException:
                file.truncate(self._size)
                raise

    def _whole_lines(self, file: BinaryIO) -> Iterator[bytes]:
        self._size = 0
        for line in file:
            if line.endswith(b"\n"):
                self._size += len(line)
                yield line

    def _parse(self, line: bytes, number: int, read: Callable[[Line], _Read]) -> _Read:
        try:
            seal = _SEAL.search(line, max(len(line) - _SEAL_LENGTH, 0))
            if seal and int(seal[1]) != zlib.crc32(line[: seal.start()]):
                raise ValueError(number)
            return read(json.loads(line))
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
            raise DamageError(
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
        search, stored = json.loads(json.dumps(own.search)), header.search
        entries = [(key, item, stored.get(key)) for key, item in search.items() if key != SETTINGS]
        known, settings = stored.get(SETTINGS, {}), search.get(SETTINGS, {})
        entries += [(key, item, known[key]) for key, item in settings.items() if key in known]
        entries += [("seed", str(own.seed), str(header.seed))] if seed_given else []
        differences = []
        for key, item, earlier in entries:
            if (item or None) != (earlier or None):
                texts = {_FUNCTION_NAME.sub("", json.dumps(each)) for each in (item, earlier)}
                if len(texts) > 1 or key == "space":  # A choice's results may not be repeated.
                    differences.append(key)
                self.renamed = True
        if differences:
            raise self.refusal(f"it differs in its {' and '.join(dict.fromkeys(differences))}")


def stored_header(path: str | os.PathLike[str] | None) -> Header | None:
    """Give a checkpoint's header, or None if there is none to resume."""
    if path is None or not Path(path).is_file():
        return None
    with Path(path).open("rb") as file:
        return Journal(path).read(file, dict)[0]


def _encode(line: Line) -> bytes:
    """Give a line whose last field is a checksum of all that comes before it."""
    opening = json.dumps(line).encode().removesuffix(b"}")
    return opening + b', "crc": %d}\n' % zlib.crc32(opening)


def _read_header(fields: Line) -> Header:
    search, seed, method, version = (fields[name] for name in Header._fields)
    search = {**search, "method": RENAMED_METHODS.get(search["method"], search["method"])}
    return Header(search, int(seed), RENAMED_METHODS.get(method, str(method)), int(version))
