"""An attack's course through a table, and the gathering of its result."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from scipy.sparse import issparse

from dfo_tune.checks import check_count
from dfo_tune.types import Indices
from dfo_tune_attack.driver import BatchAttack, drive
from dfo_tune_attack.request import AttackOptions, ThreatOptions
from dfo_tune_attack.result import AttackResult, Details
from dfo_tune_attack.tables.model import Labels, TableModel
from dfo_tune_attack.tables.oracle import TableOracle
from dfo_tune_attack.tables.search import ColumnSearch
from dfo_tune_attack.tables.threat import TableThreatModel

_BATCH_NUMBERS, _BATCH_ROWS = 2**22, 4096  # The most in a default batch.
_MOST_CELLS = 20_000_000
_FEWEST_QUERIES = 5  # Up to four go to the row itself, and one to the check of its example.
_FLAT_AFTER = 20  # Queries. Fewer may all have changed columns that do not matter.


def attack_table(
    model: Any, x: Any, y: Any, target: Any, limits: ThreatOptions, request: AttackOptions
) -> AttackResult:
    table = _read_table(x)
    caller = TableModel(model, request.outputs, scores=request.feedback == "scores")
    caller.choose_format(table.head(1).copy())
    if request.method not in ("auto", ColumnSearch.name):
        raise ValueError(
            f"A table is searched by {ColumnSearch.name!r}, not by {request.method!r}, since its "
            "columns must keep their types. Leave out method=."
        )
    check_count("For a table, max_queries", request.max_queries, _FEWEST_QUERIES)
    attack = TableAttack(
        caller,
        TableThreatModel(table, request.norm, limits),
        request,
        _read_classes("y", y, len(table)),
        _read_classes("target", target, len(table)),
        as_array=not isinstance(x, pd.DataFrame),
    )
    return drive(attack, progress=request.progress)


class TableAttack(BatchAttack):
    """Classifies all the rows first, since each is a start for the searches of the others."""

    method = ColumnSearch.name

    def __init__(
        self,
        model: TableModel,
        threat: TableThreatModel,
        request: AttackOptions,
        truth: Labels | None,
        targets: Labels | None,
        *,
        as_array: bool,
    ) -> None:
        self._model, self._threat, self._request = model, threat, request
        self._given, self._targets, self._as_array = truth, targets, as_array
        self._oracle: TableOracle | None = None
        self.n_inputs = 0

    def run(self, on_pass: Callable[[], None]) -> None:
        request, (n_rows, n_columns) = self._request, self._threat.table.shape
        size = request.batch_size or max(min(_BATCH_NUMBERS // n_columns, _BATCH_ROWS), 1)
        self._check_classes()
        oracle = TableOracle(self._model, self._threat, request, size, on_pass)
        self._check_classes()  # A function's are known only now.
        self._truth = oracle.clean.labels if self._given is None else self._given
        oracle.aim(self._truth, self._targets)
        self._oracle, search = oracle, ColumnSearch(oracle, np.random.default_rng(request.seed))
        for start in range(0, n_rows, size):
            self.n_inputs = min(start + size, n_rows)
            rows = np.arange(start, self.n_inputs)
            search.run(rows[oracle.searched[rows]])

    def progress(self) -> tuple[float, int, int]:
        if (oracle := self._oracle) is None:
            return 0, 0, self._model.queries
        over = ~oracle.searched | oracle.settled(np.arange(len(oracle.queries)))
        share = float(np.where(over, 1, oracle.queries / oracle.max_queries).mean())
        fooled = oracle.searched & oracle.counts(oracle.confirmed.distances)
        return share, int(fooled.sum()), self._model.queries

    def result(self, *, complete: bool) -> AttackResult:
        oracle, request, threat = self._oracle, self._request, self._threat
        assert oracle is not None
        rows = np.arange(self.n_inputs)
        points, distances = oracle.confirmed.points[rows], oracle.confirmed.distances[rows]
        success, x_adv = oracle.counts(distances), None
        if request.keep_inputs:
            x_adv = threat.decode(rows, points).set_axis(threat.table.index[rows])
        details = Details(
            feedback="labels" if oracle.clean.scores is None else "scores",
            targeted=oracle.targeted,
            limits=threat.describe(),
            history=oracle.history.head(self.n_inputs),
            examples=[],
            cells=threat.changes(rows, points),
            row_names=threat.table.index[rows],
        )
        return AttackResult(
            x_adv=x_adv.to_numpy() if x_adv is not None and self._as_array else x_adv,
            success=success,
            queries=oracle.queries[rows],
            distance=np.where(success, distances, request.radii.unfound),
            y=self._truth[rows],
            clean_labels=oracle.clean.labels[rows],
            adversarial_labels=pd.Series(oracle.labels[rows]).infer_objects().to_numpy(),
            method=self.method,
            norm=request.norm,
            eps=request.radii.eps,
            max_queries=request.max_queries,
            complete=complete,
            warnings=tuple(self._doubts(oracle, rows)),
            _details=details,
        )

    def _check_classes(self) -> None:
        if (classes := self._model.classes) is None:
            return
        for name, given in [("y", self._given), ("target", self._targets)]:
            if unknown := set(() if given is None else given.tolist()) - set(classes.tolist()):
                raise ValueError(
                    f"{name} holds the class {min(unknown, key=str)!r}, but the model's are "
                    f"{classes.tolist()!r:.200}. Name them as it does, or leave those rows out."
                )

    def _doubts(self, oracle: TableOracle, rows: Indices) -> Iterator[str]:
        threat, largest = self._threat, self._request.radii.largest
        flat = oracle.searched & ~oracle.moved & (oracle.queries > _FLAT_AFTER)
        if n_flat := flat[rows].sum():
            yield (
                f"For {n_flat:,} inputs no query changed the model's answer, so their survival "
                "may prove little. Give more rows as reference=, or wider bounds."
            )
        if self._model.classes is None and set(self._truth).isdisjoint(oracle.clean.labels):
            yield "The model gave no label that y holds. Name the classes as it does."
        if oracle.contradicted and not self._model.separate_labels:
            yield (
                "The model gave one row two answers, so it is randomized or depends on the rest "
                "of the batch. An example fooled it at least twice, but may not do so again."
            )
        steps = np.where(threat.whole, 1 / threat.scale, 0)
        stuck = [c.name for c, step in zip(threat.free, steps, strict=True) if step > largest]
        if threat.norm != "l0" and largest and len(stuck) == len(steps):
            yield (
                f"No column can change within eps={largest:g}, since the smallest step is "
                f"{steps.min():.3g}. Give a larger eps or scale=, or use norm='l0'."
            )


def _read_table(x: Any) -> pd.DataFrame:
    if np.ndim(x) != 2 and not issparse(x):
        raise ValueError(
            f"For an estimator, x must be a DataFrame or rows of an array, got {x!r:.80}. For "
            "other inputs, give a function that reshapes them and calls its predict_proba."
        )
    n_rows, n_columns = x.shape if hasattr(x, "shape") else np.shape(x)
    if not n_rows * n_columns:
        raise ValueError("x is empty. Give at least one input.")
    if n_rows * n_columns > _MOST_CELLS:
        raise ValueError(f"x is over the limit of {_MOST_CELLS:,} cells. Give a sample of it.")
    if not isinstance(x, pd.DataFrame):
        x = x.toarray() if issparse(x) else x
        return pd.DataFrame(
            x if isinstance(x, list) else np.asarray(x), columns=getattr(x, "columns", None)
        )
    if len(twice := x.columns[x.columns.duplicated()]):
        raise ValueError(f"x has several columns named {twice[0]!r}. Rename all but one.")
    return x


def _read_classes(name: str, value: Any, n: int) -> Labels | None:
    if value is None:
        return None
    classes = np.asarray(value if is_list_like(value) or name == "y" else [value] * n)
    if classes.shape not in [(n,), (n, 1)]:
        raise ValueError(
            f"{name} has the shape {classes.shape}. Give a class for each of {n} rows."
        )
    if pd.isna(classes).any():
        raise ValueError(f"{name} has a missing value. Leave out the rows that have no class.")
    return classes.ravel().astype(object) if classes.dtype.kind in "US" else classes.ravel()
