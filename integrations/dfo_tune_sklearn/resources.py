"""Cheaper fits: on fewer rows, or with less of a parameter such as `n_estimators`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.utils.multiclass import type_of_target

from dfo_tune.checks import check_count, is_number, unknown_name
from dfo_tune.engine.checkpoint.journal import stored_header
from dfo_tune.methods.bandit.hyperband import Hyperband
from dfo_tune.methods.bandit.successive_halving import SuccessiveHalving
from dfo_tune.methods.base import Method
from dfo_tune.methods.portfolios.successive_fidelities import SuccessiveFidelities
from dfo_tune.methods.registry import find_method
from dfo_tune.problem.fidelities import Fidelities, read_fidelities
from dfo_tune.problem.spaces.dimensions import Int
from dfo_tune.types import Indices
from dfo_tune_sklearn import private
from dfo_tune_sklearn.splits import Split, positions

ROWS = "n_samples"
# Their time grows as the square of the rows. For boosted trees, fewer rows measured no better.
_QUADRATIC = {"SVC", "SVR", "NuSVC", "NuSVR", "KernelRidge"}
_LARGE = 10_000  # Training rows.
_SPAN = 16  # By default, the most of a resource over the least.
_FEWEST_ROWS, _FEWEST_IN_CLASS = 20, 5  # An estimator may split each class again.
_TEST_ROWS = 4  # A test set keeps this many times the training set's share, for a steady score.
_MOST_COLUMNS = 1000  # More are a kernel's or an image's, and are not searched for categories.


class Resource(NamedTuple):
    """What a cheaper fit has less of, and the amount at each level."""

    name: str | None = None
    fidelities: Fidelities = Fidelities()

    def params(self, level: int) -> dict[str, int]:
        """Give the estimator's settings for a level."""
        named = self.name not in (None, ROWS)
        return {str(self.name): self.fidelities.values[level]} if named else {}

    def method(self, given: str | Method, checkpoint: Any) -> str | Method:
        """Run a method that knows no fidelities at each amount in turn, unless it began without."""
        if self.name is None or (method := find_method(given)) is None:
            return given
        began = (stored := stored_header(checkpoint)) and stored.method == method.info.name
        able = method.info.needs_fidelities or isinstance(method, Hyperband | SuccessiveHalving)
        return given if able or began else SuccessiveFidelities(method=method)


def gains_from_fewer_rows(estimator: Any, n_rows: int) -> bool:
    """Say whether an estimator is or holds a kernel machine, and the rows are many."""
    parts = [estimator, *estimator.get_params().values()]
    return n_rows >= _LARGE and any(type(part).__name__ in _QUADRATIC for part in parts)


def read_resource(
    name: str | None, least: int | None, most: int | None, estimator: Any, n_rows: int
) -> Resource:
    if name is None:
        if (least, most) != (None, None):
            raise ValueError(
                "min_resources and max_resources need a resource, such as 'n_samples'."
            )
        return Resource()
    if name == ROWS:
        if most not in (None, n_rows):
            raise ValueError(
                f"max_resources={most} is not the {n_rows:,} rows of a training split, on which "
                "the winner is scored. Leave it out."
            )
        most, floor = n_rows, min(_FEWEST_ROWS, n_rows // 2)
    else:
        if name not in (own := estimator.get_params()):
            raise unknown_name("resource", name, [ROWS, *own])
        if most is None and not is_number(own[name]):
            raise ValueError(f"The estimator's {name} is {own[name]!r}. Give max_resources.")
        most, floor = check_count("max_resources", own[name] if most is None else most, 2), 1
    least = max(math.ceil(most / _SPAN), floor) if least is None else least
    if not 1 <= least < most:
        raise ValueError(
            f"min_resources={least} is outside the range of {name}. Give from 1 to {most - 1:,}."
        )
    return Resource(name, read_fidelities(Int(least, most)))


class Subsets:
    """Gives the splits at each level. Smaller ones lie within larger, and hold every class."""

    def __init__(self, resource: Resource, splits: list[Split], estimator: Any, y: Any) -> None:
        self.resource, self._splits, self._shares = resource, splits, resource.fidelities.costs
        self._thins = resource.name == ROWS
        labelled = self._thins and y is not None and is_classifier(estimator)
        self._classes: Indices | None = None
        if labelled and type_of_target(y) in ("binary", "multiclass"):
            self._classes = np.unique(np.ravel(y), return_inverse=True)[1]
        self._made: dict[tuple[int, int], Split] = {}

    def __call__(self, number: int, level: int) -> Split:
        if not (self._thins and level):
            return self._splits[number]
        if (number, level) not in self._made:
            (train, test), share = self._splits[number], self._shares[level]
            self._made[number, level] = (
                self._thin(train, share),
                self._thin(test, _TEST_ROWS * share),
            )
        return self._made[number, level]

    def larger(self, number: int, level: int) -> list[Split]:
        """Give a thinned split at each level above its own."""
        return [self(number, above) for above in reversed(range(level))] if self._thins else []

    def _thin(self, rows: Indices, share: float) -> Indices:
        """Keep a share of each class, and at least a few of its rows, in their own order."""
        rows = positions(rows)
        order = np.random.default_rng(len(rows)).permutation(len(rows))
        classes = 0 * order if self._classes is None else self._classes[rows[order]]
        groups = (order[classes == label] for label in np.unique(classes))
        kept = [group[: max(round(share * len(group)), _FEWEST_IN_CLASS)] for group in groups]
        return rows[np.sort(np.concatenate(kept))]


def widening(X: Any, split: Split, larger: Sequence[Split]) -> Iterator[Split]:
    """Give a split, and then the ever larger ones to try if a fit fails on it.

    Most often an encoder has missed a rare category, which a few more rows mend.
    """
    yield split
    if larger:
        examples = _category_examples(X, larger[-1])
        for train, test in [split, *larger[:-1]]:
            if len(rows := np.union1d(train, examples)) > len(split[0]):
                yield rows, test
        yield larger[-1]


def _category_examples(X: Any, split: Split) -> Indices:
    """Give a training row for each value of each column in which the test rows have no new one."""
    train, test = map(positions, split)
    examples = [train[:0]]
    for column in _columns(X):
        values = column if column.dtype.kind in "biuf" else np.array(list(map(str, column)))
        codes = np.unique(values, return_inverse=True)[1]
        seen, first = np.unique(codes[train], return_index=True)
        if np.isin(codes[test], seen).all():
            examples.append(train[first])
    return np.concatenate(examples)


def _columns(X: Any) -> list[Any]:
    """Give the columns of a dense table, and none of anything else."""
    try:
        table = X if hasattr(X, "shape") else np.array(X, object)
        if sparse.issparse(table) or len(table.shape) != 2 or table.shape[1] > _MOST_COLUMNS:
            return []
        return [np.asarray(private.index_rows(table, j, axis=1)) for j in range(table.shape[1])]
    except (TypeError, ValueError, RuntimeError):  # It is ragged, or on another device.
        return []
