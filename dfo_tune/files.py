"""Writing files so that a failure loses nothing."""

import os
import shutil
from pathlib import Path


def replace_file(path: Path, data: bytes) -> None:
    """Write a whole file. An earlier one at the path outlives a failed write, and keeps its mode.

    A link is followed. A pipe, a device or a file with other names is written in place, as is one
    that cannot be replaced by an equal. An open descriptor, such as /dev/stdout, is appended to.
    """
    real = path.resolve()
    partial = real.with_name(f"{real.name}.{os.getpid()}.partial")
    try:
        descriptor = str(path).startswith(("/dev/fd/", "/dev/std", "/proc/"))
        if descriptor or (path.exists() and not _is_replaceable(real)):
            with path.open("ab" if descriptor else "wb") as file:
                file.write(data)
            return
        try:
            partial.touch()
            if real.exists():
                shutil.copymode(real, partial)
            partial.write_bytes(data)
            partial.replace(real)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None


def _is_replaceable(file: Path) -> bool:
    if not (file.is_file() and os.access(file, os.W_OK) and os.access(file.parent, os.W_OK)):
        return False
    status = file.stat()
    own = os.name != "posix" or (status.st_uid, status.st_gid) == (os.geteuid(), os.getegid())
    return own and status.st_nlink == 1
