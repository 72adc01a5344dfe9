"""The one gate between methods and the model: it projects, counts and verifies every query."""

import math

import torch
from torch import Tensor

from dfo_tune_attack.history import AttackHistory
from dfo_tune_attack.tensors.criterion import Criterion
from dfo_tune_attack.tensors.model.classifier import Classifier
from dfo_tune_attack.tensors.model.outputs import Prediction
from dfo_tune_attack.tensors.modes import other_threads_draw
from dfo_tune_attack.tensors.regions.region import PerturbationSet

_PASSES, _MISSES = 10, 1  # A randomized model is fooled if all but so many of these passes agree.
_WIDEST = 16  # Candidates for one input at once. More would often spoil one another.
_CLEAR = 1e-5  # Of the scores' size. A narrower win might be lost in a batch of another size.
_REPEATABLE = 2e-3  # Of the scores' size. Passes of a GPU differ by up to about this.
_WORTH_CONFIRMING = 0.95  # Of the distance so far, for a randomized model.
_EXACT = 1 + 1e-12  # Distances are measured in double precision.


class Oracle:
    """Answers queries about a batch of inputs, each until it is settled or its budget is spent.

    An input is settled by an example within the smallest radius that matters.

    `rows` are always ascending numbers of inputs in the batch, and may repeat. A query past an
    input's budget is not made, and gets the answer of the input itself.

    Attributes
    ----------
    clean : Prediction
        On the inputs themselves.
    adversarial, labels : Tensor
        Each input's nearest example so far, or the input itself until it is fooled.
    distance : Tensor
        That example's, or infinity, on the CPU.
    moved : Tensor
        Whether any query changed its scores.
    """

    def __init__(
        self,
        classifier: Classifier,
        region: PerturbationSet,
        numbers: Tensor,
        truth: Tensor | None,
        targets: Tensor | None,
        max_queries: int,
    ) -> None:
        self.classifier, self.region, self.max_queries = classifier, region, max_queries
        self._numbers, x = numbers, region.x
        self.queries = torch.ones_like(numbers)
        self.clean = classifier(x, numbers)
        self._look_twice()
        if classifier.randomized:
            self._vote()
        self.truth = self.clean.labels if truth is None else truth
        self.criterion = Criterion(self.truth if targets is None else targets, targets is not None)
        self.adversarial, self.labels = x.clone(), self.clean.labels.clone()
        self.distance = torch.full((len(x),), math.inf, dtype=torch.float64, device="cpu")
        self.history, self.radii = AttackHistory.empty(len(x), max_queries), region.threat.radii
        pointless = (self.criterion.classes == self.truth) & self.criterion.targeted
        self.fooled = self.criterion.met(slice(None), self.labels[:, None])[:, 0] & ~pointless
        self._closed, self.moved = self.fooled | pointless, torch.zeros_like(self.fooled)
        already = self.fooled.nonzero()[:, 0]
        self._record(already, self.distance.new_zeros(len(already)))

    @property
    def open(self) -> Tensor:
        """The rows that are still to be searched."""
        return (~self._closed & (self.queries < self.max_queries)).nonzero()[:, 0]

    def still_open(self, rows: Tensor) -> Tensor:
        return ~self._closed[rows] & (self.queries[rows] < self.max_queries)

    def width(self, rows: Tensor, patience: int) -> int:
        """Say how many candidates each input gets: one more for every `patience` queries so far.

        Early queries often succeed, and each is worth a wait. Late ones may as well fill a batch.
        """
        spent, room = int(self.queries[rows].min()), self.classifier.batch_size // len(rows)
        return max(min(1 + spent // patience, _WIDEST, room), 1)

    def scores(self, rows: Tensor, changes: Tensor) -> Tensor:
        """Give the logits at the allowed points nearest to some changes."""
        points = self.region.points(rows, changes)
        labels, scores = self._classify(rows, points)
        assert scores is not None
        assert self.clean.scores is not None
        self.moved[rows[(scores != self.clean.scores[rows, None]).flatten(1).any(1)]] = True
        if (hits := self.criterion.met(rows, labels)).any():
            self._settle(rows, points, labels, hits & self._clear(rows, scores))
        return scores

    def fools(self, rows: Tensor, changes: Tensor) -> Tensor:
        """Say which changes fool the model. They may be of any size, but only allowed ones win."""
        points, allowed = self.region.far_points(rows, changes)
        labels, scores = self._classify(rows, points)
        met = self.criterion.met(rows, labels)
        if self.radii.minimizing:  # Such a search ends on the boundary itself.
            allowed = met if scores is None else self._clear(rows, scores)
        if (hits := met & allowed).any():
            self._settle(rows, points, labels, hits)
        return met

    def _clear(self, rows: Tensor, scores: Tensor) -> Tensor:
        return self.criterion.margin(rows, scores) < -_CLEAR * scores.amax(-1).abs()

    def _classify(self, rows: Tensor, points: Tensor) -> Prediction:
        n, k, _ = points.shape
        owners, flat = rows.repeat_interleave(k), points.flatten(0, 1)
        earlier = torch.arange(n * k, device=rows.device) - torch.searchsorted(owners, owners)
        made = (self.queries[owners] + earlier < self.max_queries) & ~self._closed[owners]
        if made.all():
            labels, scores = self._query(owners, flat)
        else:
            labels = self.clean.labels[owners]
            scores = None if self.clean.scores is None else self.clean.scores[owners]
            if made.any():
                labels[made], answered = self._query(owners[made], flat[made])
                if scores is not None and answered is not None:
                    scores[made] = answered
        return Prediction(labels.view(n, k), None if scores is None else scores.view(n, k, -1))

    def _query(self, rows: Tensor, points: Tensor) -> Prediction:
        self.queries.index_add_(0, rows, torch.ones_like(rows))
        return self.classifier(points, self._numbers[rows])

    def _settle(self, rows: Tensor, points: Tensor, labels: Tensor, hits: Tensor) -> None:
        """Verify each input's nearest hit, and record those that hold and are its nearest yet."""
        threat, (inputs, candidates) = self.region.threat, hits.nonzero().T
        distances = self.distance.new_full(hits.shape, math.inf)
        distances[hits.cpu()] = threat.distance(
            self.region.x[rows[inputs]], points[inputs, candidates]
        )
        order = distances.flatten().argsort(stable=True)[: len(inputs)].to(rows.device)
        order = order[rows[order // hits.shape[1]].argsort(stable=True)]
        owners = rows[order // hits.shape[1]]
        order = order[first := owners.diff(prepend=owners[:1] - 1) > 0]
        rows, distances = owners[first], distances.flatten()[order.cpu()]
        to_beat = self.distance[rows.cpu()] * (
            _WORTH_CONFIRMING if self.classifier.randomized else 1
        )
        nearer = (distances < to_beat) & (distances <= self.radii.largest * _EXACT)
        rows, order, distances = (each[nearer.to(each.device)] for each in (rows, order, distances))
        points, labels = points.flatten(0, 1)[order], labels.flatten()[order]
        holds = self._confirm(rows, points)
        rows = rows[holds]
        self.adversarial[rows], self.labels[rows] = points[holds], labels[holds]
        self._record(rows, distances[holds.cpu()])

    def _record(self, rows: Tensor, distances: Tensor) -> None:
        enough = max(self.radii.smallest, self.region.threat.finest) * _EXACT
        self.distance[rows.cpu()], self.fooled[rows] = distances, True
        self._closed[rows] = (distances <= enough).to(rows.device)
        self.history.record(rows.cpu().numpy(), self.queries[rows].cpu().numpy(), distances.numpy())

    def _confirm(self, rows: Tensor, points: Tensor) -> Tensor:
        """Say which hits were no stroke of luck."""
        classifier = self.classifier
        if not classifier.randomized:  # Labels alone show their noise only near the boundary.
            again = self.still_open(rows).nonzero()[: classifier.repeats, 0]
            classifier.repeats -= len(again)
            if self._repeat(rows[again], points[again]).all():
                return torch.ones_like(rows, dtype=torch.bool)
            classifier.randomized = True
        misses = torch.zeros_like(rows)
        for _ in range(_PASSES):
            misses[~self.still_open(rows)] = _PASSES
            alive = misses <= _MISSES
            misses[alive] += ~self._repeat(rows[alive], points[alive])
        return misses <= _MISSES

    def _repeat(self, rows: Tensor, points: Tensor) -> Tensor:
        labels = self._query(rows, points).labels if len(rows) else rows
        return self.criterion.met(rows, labels[:, None])[:, 0]

    def _look_twice(self) -> None:
        """Find out whether the first input gets the same scores again, and without random draws.

        A draw in the first pass alone is no sign: lazy modules make their weights then.
        """
        classifier, first = self.classifier, self.clean.scores
        if self._numbers[0] or self.max_queries < 2 or (first is None and not classifier.drawing):
            return
        rows = self._everyone()[:1]
        second = self._query(rows, self.region.x[rows]).scores
        if first is not None and second is not None:
            tolerance = max(classifier.precision**0.5, _REPEATABLE) * first[rows].abs().max()
            classifier.randomized = bool((second - first[rows]).abs().max() > tolerance)
            classifier.repeats = 0
        if classifier.drawing and not classifier.randomized:
            classifier.randomized = not other_threads_draw(rows.device)

    def _vote(self) -> None:
        """Give each input the label that it gets most often."""
        more = range(min(_PASSES, self.max_queries) - 1)
        votes = [self._query(self._everyone(), self.region.x).labels for _ in more]
        winners = torch.stack([self.clean.labels, *votes]).cpu().mode(0).values
        self.clean = self.clean._replace(labels=winners.to(self.queries.device))

    def _everyone(self) -> Tensor:
        return torch.arange(len(self.queries), device=self.queries.device)
