"""Reading tables as people save them."""

MAX_GIGABYTES, MAX_COLUMNS, MAX_CELLS = 2, 5000, 400_000_000


class LimitError(ValueError):
    """A table is too large."""


def check_size(n_bytes: float = 0, n_columns: int = 0, n_cells: int = 0) -> None:
    """Refuse a table past the limits. Its bytes are those of its contents, once unpacked."""
    for size, limit, name in [
        (n_bytes / 1e9, MAX_GIGABYTES, "GB"),
        (n_columns, MAX_COLUMNS, "columns"),
        (n_cells, MAX_CELLS, "cells"),
    ]:
        if size > limit:
            raise LimitError(f"The table is over the limit of {limit:,} {name}. Give a part of it.")
