"""Writing files so that a failure loses nothing."""

import os
from pathlib import Path


def replace_file(path: Path, data: bytes) -> None:
    """Write a whole file. An earlier one at the path outlives a failed write."""
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
