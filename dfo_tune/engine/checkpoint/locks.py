"""The claim of one run on a checkpoint. The system drops it when the process ends."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int, wanted: bool) -> None:
        os.lseek(descriptor, 2**40, os.SEEK_SET)  # A locked byte cannot be read, so it is far off.
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if wanted else msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _lock(descriptor: int, wanted: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if wanted else fcntl.LOCK_UN)


@contextmanager
def claimed(checkpoint: str | os.PathLike[str] | None) -> Iterator[None]:
    """Keep other runs from a checkpoint, or raise ValueError if one has it."""
    if checkpoint is None:
        yield
        return
    path, name = Path(checkpoint), repr(str(checkpoint))
    if path.is_dir():
        raise ValueError(f"The checkpoint {name} is a folder. Give a file's path.")
    path.parent.mkdir(parents=True, exist_ok=True)
    new, file = not path.exists(), path.open("ab")
    try:
        _lock(file.fileno(), True)
    except (BlockingIOError, PermissionError):
        file.close()
        raise ValueError(
            f"The checkpoint {name} is in use by another run. Wait for that to end, or give "
            "another path."
        ) from None
    except OSError:
        pass  # This file system has no locks. The journal still notices another writer.
    try:
        yield
    finally:
        with file, suppress(OSError):
            _lock(file.fileno(), False)  # A forked worker may have a copy of the descriptor.
        with suppress(OSError):
            if new and not path.stat().st_size:
                path.unlink()
