"""The model behind `bayes`: a Gaussian process for each output, which follow a history."""

import math
from collections.abc import Sequence

import numpy as np

from dfo_tune.methods.base import Candidate, Outcome, Problem, Query, RunHistory
from dfo_tune.methods.bayesian.noise_check import MOST_ROWS
from dfo_tune.methods.bayesian.output_model import OutputModel, OutputValues, output_models
from dfo_tune.methods.bayesian.posteriors import Posteriors
from dfo_tune.numerics.gaussian_process.loss_kernel import Inputs
from dfo_tune.types import Indices

REFIT_GROWTH = 1.15  # The kernels are fitted again when the results have grown by this factor.
_LONGEST_GAP = 48  # Results between two choices of what it keeps.


class Surrogate:
    """Models a history's results. Its state depends on them alone, not on when it is consulted.

    A row of the model is a point and a sample. Where samples share nothing, all the results
    of a point are pooled in one row.
    """

    def __init__(self, problem: Problem, first_fit: int) -> None:
        self._problem, self._shared = problem, problem.noise == "seeded"
        self._objectives, self._constraints = output_models(problem)
        self._models = [*self._objectives, *self._constraints]
        self._numbers: dict[Candidate, int] = {}
        self._queries: list[Query] = []  # One for each row.
        self._values = np.empty((0, len(self._models)))  # For each result that is kept, its outputs
        self._rows = np.empty(0, np.intp)  # and its row.
        self._seen = 0
        self._next_fit = self._next_rebuild = first_fit

    def posteriors(self, history: RunHistory, pending: Sequence[Query] = ()) -> Posteriors:
        """Give the posteriors, as they would be if pending queries gave their expected values."""
        while self._next_rebuild <= len(history.results):
            self._append(history.results[self._seen : self._next_rebuild])
            self._rebuild()
        for query, outcome in history.results[self._seen :]:
            self._append([(query, outcome)])
            new = self._inputs([query])
            for model, values in zip(self._models, self._values[-1:].T, strict=True):
                model.add(new, values)
        if not self._problem.folded:  # One lucky fold must not set the scale.
            for model, column in self._columns():
                model.calibrate(model.process.inputs, column)
        return self._believe(pending)

    def _believe(self, pending: Sequence[Query] = ()) -> Posteriors:
        candidates = [query.candidate for query in (*self._queries, *pending)]
        running = self._inputs(pending) if pending else None
        return Posteriors(candidates, self._objectives, self._constraints, running)

    def _columns(self) -> list[tuple[OutputModel, OutputValues]]:
        columns = (OutputValues(values, self._rows) for values in self._values.T)
        return list(zip(self._models, columns, strict=True))

    def _inputs(self, queries: Sequence[Query], counts: Indices | None = None) -> Inputs:
        numbers, space = self._numbers, self._problem.space
        return Inputs(
            space.features(np.array([query.candidate.point for query in queries]))[0],
            np.array([numbers.setdefault(query.candidate, len(numbers)) for query in queries]),
            np.array([query.sample for query in queries]),
            np.ones(len(queries), np.intp) if counts is None else counts,
        )

    def _append(self, results: list[tuple[Query, Outcome]]) -> None:
        vectors = [outcome.vector(self._problem.outputs) for _, outcome in results]
        self._values = np.concatenate([self._values, vectors])
        self._rows = np.append(self._rows, len(self._queries) + np.arange(len(results)))
        self._queries += [query for query, _ in results]
        self._seen += len(results)

    def _rebuild(self) -> None:
        """Start afresh from the results so far, and refit the kernels if that is due."""
        if not self._shared:
            self._pool()
        if len(self._queries) > MOST_ROWS:
            self._restart_models(refit=False)
            self._keep(self._most_useful())
        self._restart_models(refit=self._seen >= self._next_fit)
        if self._seen >= self._next_fit:
            self._next_fit = math.ceil(self._seen * REFIT_GROWTH)
        self._next_rebuild = min(self._next_fit, self._seen + _LONGEST_GAP)

    def _restart_models(self, refit: bool) -> None:
        inputs = self._inputs(self._queries, np.bincount(self._rows))
        for model, column in self._columns():
            model.rebuild(inputs, column, refit)

    def _pool(self) -> None:
        pooled: dict[Candidate, int] = {}
        moved_to = [pooled.setdefault(query.candidate, len(pooled)) for query in self._queries]
        self._rows = np.array(moved_to)[self._rows]
        self._queries = [Query(candidate, 0) for candidate in pooled]

    def _keep(self, rows: Indices) -> None:
        kept = np.isin(self._rows, rows)
        self._values, self._rows = self._values[kept], rows.searchsorted(self._rows[kept])
        self._queries = [self._queries[row] for row in rows]

    def _most_useful(self) -> Indices:
        """Choose the rows to keep: half at the best points, the latest, and the most remote."""
        kept, of_means = np.zeros(len(self._queries), bool), self._models[0].process.of_means
        kept[self._believe().order[: MOST_ROWS // 2]] = True
        kept[-MOST_ROWS // 4 :] = True
        likeness = of_means[kept].max(axis=0)
        for _ in range(MOST_ROWS - kept.sum()):
            row = np.where(kept, np.inf, likeness).argmin()
            kept[row], likeness = True, np.maximum(likeness, of_means[row])
        return np.flatnonzero(kept)
