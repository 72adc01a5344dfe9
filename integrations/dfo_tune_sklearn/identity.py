"""What makes two searches the same one, for a checkpoint.

The digests are of the values themselves, so that they outlast a library's way of storing them.
"""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from dfo_tune.engine.checkpoint.journal import SETTINGS, Header
from dfo_tune.problem.description import describe
from dfo_tune_sklearn.fits import Fitter
from dfo_tune_sklearn.splits import Split

STAGES = "boosting rounds"  # The first release wrote no such entry.
_CHECKED = "checked stages"  # Nor the second this one.
_ROWS_AT_ONCE = 10_000


def identify(
    fitter: Fitter, splits: list[Split], scoring: Any, resource: str | None, stages: Any
) -> dict[str, Any]:
    """Describe what decides a fit's scores, beyond the run's own description of the space."""
    return {
        "estimator": describe(fitter.estimator),
        "data": _digest([fitter.X, fitter.y]),
        "splits": _digest([indices for split in splits for indices in split]),
        "scoring": [describe(scoring), fitter.metric, fitter.train_scores],
        "limited scores": list(fitter.limited) or None,
        "objectives": list(fitter.objectives) or None,
        "resource": resource,
        STAGES: stages,
        SETTINGS: {_CHECKED: True} if stages else {},
        "fit parameters": _digest([fitter.fit_params, fitter.score_params]),
    }


def has_unchecked_stages(header: Header | None) -> bool:
    """Say whether a checkpoint's release took staged scores on trust."""
    search = header.search if header else {}
    return bool(search.get(STAGES)) and _CHECKED not in search.get(SETTINGS, {})


def _digest(parts: list[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        for chunk in _chunks(part):
            digest.update(chunk)
        digest.update(b"|")
    return digest.hexdigest()


def _chunks(data: Any) -> Iterator[bytes]:
    if isinstance(data, Mapping):
        for name in sorted(data):
            yield str(name).encode()
            yield from _chunks(data[name])
    elif sparse.issparse(data):
        rows = data.tocsr()
        for part in (rows.indptr, rows.indices, rows.data):
            yield from _chunks(part)
    elif hasattr(data, "columns") and hasattr(data, "items"):
        for _, column in data.items():
            yield from _chunks(column)
    elif isinstance(data, list | tuple):
        for item in data:
            yield from _chunks(item)
    elif hasattr(data, "__array__"):
        array = np.atleast_1d(np.asarray(data))
        for start in range(0, len(array), _ROWS_AT_ONCE):
            rows = array[start : start + _ROWS_AT_ONCE]
            numeric = rows.dtype.kind in "biuf"
            yield rows.astype("<f8").tobytes() if numeric else ascii(rows.tolist()).encode()
    else:
        yield ascii(describe(data)).encode()
