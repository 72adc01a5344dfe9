"""The model behind `bayes`: a Gaussian process that follows a ledger."""

import math
from collections.abc import Sequence

import numpy as np

from dfo_tune.methods.ledger import Candidate, Ledger, Query
from dfo_tune.numerics.gaussian_process import GaussianProcess, Inputs, Kernel
from dfo_tune.numerics.warping import Warp
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array, Indices

_REFIT_GROWTH = 1.2  # The kernel is fitted again when the results have grown by this factor.
_MOST_RESULTS = 256  # The model keeps no more, so that a step's time stays flat in a long run.
_LONGEST_GAP = 48  # Results between two choices of what it keeps.
_VARIANCE_FLOOR = 1e-14


class Posterior:
    """Beliefs about points' mean losses over all samples, on the warped scale.

    Attributes
    ----------
    rows : dict
        For each candidate in the model, one of its rows, from the best candidate to the worst.
    """

    def __init__(self, process: GaussianProcess, losses: Array, queries: list[Query]) -> None:
        self._process, self._scores = process, process.whiten(losses)
        self._means = process.predict(process.of_means, self._scores)
        order = self._means.argsort(kind="stable").tolist()
        self.rows = {queries[row].candidate: row for row in order}

    def at(self, candidate: Candidate) -> tuple[float, float]:
        """Give the mean and the standard deviation of a candidate's mean loss."""
        row = self.rows[candidate]
        (loadings,) = self._process.loadings(self._process.of_means[[row]])
        variance = self._process.of_means[row, row] - loadings @ loadings
        return self._means[row], math.sqrt(max(variance, _VARIANCE_FLOOR))

    def gains(
        self, reference: Candidate, known: list[Candidate], new: Array
    ) -> tuple[Array, Array]:
        """Give the mean and the variance of the gain over a reference, for each rival.

        The rivals are known candidates, then new points given by their features. What is
        unknown about the reference is largely unknown about its neighbours too, and cancels.
        """
        process, row = self._process, self.rows[reference]
        of_known = process.of_means[[self.rows[candidate] for candidate in known]]
        of_new = process.kernel.of_means(new, process.inputs)
        covariance = process.of_means[row] - np.concatenate([of_known, of_new])
        loadings = process.loadings(covariance)
        variance = 2 * covariance[:, row] - np.einsum("ij,ij->i", loadings, loadings)
        return loadings @ self._scores, np.maximum(variance, _VARIANCE_FLOOR)


class Surrogate:
    """Models a ledger's results. Its state depends on them alone, not on when it is consulted."""

    _process: GaussianProcess
    _losses: Array  # Warped, one for each of the process's inputs.

    def __init__(self, problem: Problem, first_fit: int) -> None:
        self._space, self._shared = problem.space, problem.noise == "seeded"
        sources = self._space.features(problem.space.lower[None])[1]
        self._kernel = Kernel(sources, self._shared, problem.n_samples)
        self._numbers: dict[Candidate, int] = {}
        self._offsets: dict[int, float] = {}  # How much harder than the others each sample is.
        self._queries: list[Query] = []
        self._seen = 0
        self._next_fit = self._next_rebuild = first_fit

    def posterior(self, ledger: Ledger, pending: Sequence[Query] = ()) -> Posterior:
        """Give the beliefs, as they would be if pending queries gave their expected losses."""
        while self._next_rebuild <= len(ledger.results):
            self._rebuild([query for query, _ in ledger.results[self._seen : self._next_rebuild]])
        for query, _ in ledger.results[self._seen :]:
            self._process = self._process.extended(self._inputs([query]))
            self._losses = np.append(self._losses, self._warp(self._centred([query])))
            self._queries.append(query)
        self._seen = len(ledger.results)
        process = self._process.extended(self._inputs(pending)) if pending else self._process
        return Posterior(process, self._losses, [*self._queries, *pending])

    def unwarp(self, mean: float, deviation: float) -> tuple[float, float]:
        """Turn a belief about a good point into an estimate and its standard error."""
        offsets = [offset / self._warp.unit for offset in self._offsets.values()] or [0.0]
        luck = np.std(offsets) / math.sqrt(len(offsets))  # In which samples were drawn.
        return self._warp.invert(mean), self._warp.unit * math.hypot(deviation, luck)

    def _inputs(self, queries: Sequence[Query]) -> Inputs:
        numbers = self._numbers
        return Inputs(
            self._space.features(np.array([query.candidate.point for query in queries]))[0],
            np.array([numbers.setdefault(query.candidate, len(numbers)) for query in queries]),
            np.array([query.sample for query in queries]),
        )

    def _centred(self, queries: Sequence[Query]) -> Array:
        return np.array([c.losses[s] - self._offsets.get(s, 0.0) for c, s in queries])

    def _calibrate(self) -> None:
        losses = self._centred(self._queries)
        self._warp = Warp(losses)
        self._losses = self._warp(losses)

    def _rebuild(self, new: list[Query]) -> None:
        """Start afresh from the results so far, and refit the kernel if that is due."""
        self._queries += new
        self._seen += len(new)
        inputs = self._inputs(self._queries)
        self._calibrate()
        if len(inputs) > _MOST_RESULTS:
            kept = _most_useful(GaussianProcess(self._kernel, inputs), self._losses)
            inputs, self._queries = inputs[kept], [self._queries[row] for row in kept]
            self._calibrate()
        if self._seen >= self._next_fit:
            self._kernel.fit(inputs, self._losses)
            self._next_fit = math.ceil(self._seen * _REFIT_GROWTH)
        self._process = GaussianProcess(self._kernel, inputs)
        self._next_rebuild = min(self._next_fit, self._seen + _LONGEST_GAP)
        if self._shared:
            self._update_offsets()
            self._calibrate()

    def _update_offsets(self) -> None:
        """Take out what the samples differ by at the best point, before the warp can bend it."""
        process, inputs = self._process, self._process.inputs
        scores = process.whiten(self._losses)
        best = process.predict(process.of_means, scores).argmin()
        samples = np.unique(inputs.samples)
        at_best = inputs[np.full(len(samples), best)]
        on_each = Inputs(at_best.features, at_best.points, samples)
        levels = process.predict(self._kernel.of_losses(on_each, inputs), scores)
        offsets = levels * self._warp.unit + [self._offsets.get(s, 0.0) for s in samples.tolist()]
        self._offsets = dict(
            zip(samples.tolist(), (offsets - offsets.mean()).tolist(), strict=True)
        )


def _most_useful(process: GaussianProcess, losses: Array) -> Indices:
    """Choose the results to keep: half at the best points, the latest, and the most remote."""
    means = process.predict(process.of_means, process.whiten(losses))
    kept = np.zeros(len(losses), bool)
    kept[means.argsort(kind="stable")[: _MOST_RESULTS // 2]] = True
    kept[-_MOST_RESULTS // 4 :] = True
    likeness = process.of_means[kept].max(axis=0)
    for _ in range(_MOST_RESULTS - kept.sum()):
        row = np.where(kept, np.inf, likeness).argmin()
        kept[row], likeness = True, np.maximum(likeness, process.of_means[row])
    return np.flatnonzero(kept)
