"""The one gate between the search of a table and its model. It counts and verifies every query."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd

from dfo_tune.types import Array, Indices, Mask
from dfo_tune_attack.history import AttackHistory
from dfo_tune_attack.request import AttackOptions
from dfo_tune_attack.tables.model import Labels, TableModel, TablePrediction
from dfo_tune_attack.tables.nearest import Nearest
from dfo_tune_attack.tables.threat import TableThreatModel

_Answer = TypeVar("_Answer")
_EXACT = 1 + 1e-12  # A change of exactly eps may be rounded up by this.


class TableOracle:
    """Answers queries about a table's rows, and keeps the nearest point that fools the model.

    A point counts only once a second query has confirmed it, with an estimator's `predict`.

    Attributes
    ----------
    clean : TablePrediction
        On the rows themselves.
    clean_losses : ndarray
    goals : ndarray
        For each row the class to leave, or the class to reach.
    best, confirmed : Nearest
        `best` may lie beyond the largest radius, where it is a start for the search.
    labels : ndarray
        Those of the confirmed points.
    searched : ndarray of bool
        Whether a row needs a search.
    moved : ndarray of bool
        Whether any query changed its scores, or its label.
    contradicted : bool
        Whether any second query disagreed with the first. From then on, every point gets both.
    """

    def __init__(
        self,
        model: TableModel,
        threat: TableThreatModel,
        request: AttackOptions,
        batch_size: int,
        on_pass: Callable[[], None],
    ) -> None:
        self.model, self.threat, self.radii = model, threat, request.radii
        self.max_queries, self.batch_size, self._on_pass = request.max_queries, batch_size, on_pass
        rows, self.contradicted = np.arange(len(threat.x)), False
        self.queries, self.moved = np.zeros_like(rows), np.zeros(len(rows), bool)
        self.history, self._checked = AttackHistory.empty(len(rows), self.max_queries), 0 * rows
        self.queries[0] = model.queries
        self.clean = self._predict(rows, threat.x)
        if model.separate_labels:
            labels = self._labels(rows, threat.x)
            self.contradicted = bool((labels != self.clean.labels).any())
            self.clean = self.clean._replace(labels=labels)
        self.best, self.confirmed = Nearest(threat, threat.norm), Nearest(threat, threat.norm)
        self.labels = self.clean.labels.astype(object)  # Later ones may be of a wider type.

    def aim(self, truth: Labels, targets: Labels | None) -> None:
        """Say what counts as fooling the model."""
        rows, self.targeted = np.arange(len(truth)), targets is not None
        self.goals = truth if targets is None else targets
        pointless = (self.goals == truth) & self.targeted
        already = self.fools(rows, self.clean.labels) & ~pointless
        self.best.distances[already] = self.confirmed.distances[already] = 0
        self.history.record(rows[already], self.queries[already], np.zeros(already.sum()))
        self.searched = ~(already | pointless) & (self.radii.largest > 0)
        if self.clean.scores is not None:
            assert self.model.classes is not None
            self._columns = (self.goals[:, None] == self.model.classes).argmax(1)
        self.clean_losses = self._losses(rows, self.clean)

    def fools(self, rows: Indices, labels: Labels) -> Mask:
        return (labels == self.goals[rows]) == self.targeted

    def counts(self, distances: Array) -> Mask:
        """Say which examples lie within the largest radius."""
        return np.isfinite(distances) & (distances <= self.radii.largest * _EXACT)

    def settled(self, rows: Indices) -> Mask:
        return self.best.distances[rows] <= self.radii.smallest * _EXACT

    def left(self, rows: Indices) -> Indices:
        """Give the points that each row may still ask about. One query is kept for the check."""
        return (self.max_queries - 1 - self.queries[rows]) // (1 + self.contradicted)

    def query(self, rows: Indices, points: Array) -> tuple[Array, Mask]:
        """Give some allowed points' losses, which are 1 for labels, and which of them fool.

        The rows ascend, and may repeat as often as `left` allows.
        """
        answer = self._predict(rows, points)
        losses, fooled = self._losses(rows, answer), self.fools(rows, answer.labels)
        if self.contradicted:
            again = self.fools(rows, self._labels(rows, points))
            fooled = again & (fooled | self.model.separate_labels)
        self.moved[rows[fooled | (losses != self.clean_losses[rows])]] = True
        nearer = self.best.offer(rows[fooled], points[fooled])
        nearer = nearer[self.counts(self.best.distances[nearer])]
        self.history.record(nearer, self.queries[nearer], self.best.distances[nearer])
        return losses, fooled

    def confirm(self, rows: Indices, *, only_due: bool) -> None:
        """Query the rows' best points again, and forget those that fail.

        One is due if it would end its row's search, or if the row's queries have since doubled.
        """
        best, confirmed = self.best, self.confirmed
        new = (best.points[rows] != confirmed.points[rows]).any(1)
        new &= self.counts(best.distances[rows]) & (self.queries[rows] < self.max_queries)
        if only_due:
            new &= self.settled(rows) | (self.queries[rows] >= 2 * self._checked[rows])
        if not len(rows := rows[new]):
            return
        labels = self._labels(rows, best.points[rows])
        self._checked[rows], holds = self.queries[rows], self.fools(rows, labels)
        confirmed.adopt(rows[holds], best)
        self.labels[rows[holds]] = labels[holds]
        if len(failed := rows[~holds]):
            self.contradicted = True
            best.adopt(failed, confirmed)
            self.history.retract(failed, confirmed.distances[failed])

    def _losses(self, rows: Indices, answer: TablePrediction) -> Array:
        """Give the gap to the best other class, which is negative where the goal is met."""
        if answer.scores is None:
            return np.ones(len(rows))
        own = np.arange(answer.scores.shape[1]) == self._columns[rows, None]
        gaps = answer.scores[own] - np.where(own, -np.inf, answer.scores).max(1)
        return -gaps if self.targeted else gaps

    def _predict(self, rows: Indices, points: Array) -> TablePrediction:
        labels, scores = zip(*self._in_batches(self.model, rows, points), strict=True)
        joined = None if scores[0] is None else np.concatenate(scores)
        return TablePrediction(np.concatenate(labels), joined)

    def _labels(self, rows: Indices, points: Array) -> Labels:
        return np.concatenate(self._in_batches(self.model.labels, rows, points))

    def _in_batches(
        self, call: Callable[[pd.DataFrame], _Answer], rows: Indices, points: Array
    ) -> list[_Answer]:
        answers = []
        for start in range(0, len(rows), self.batch_size):
            self._on_pass()
            part = slice(start, start + self.batch_size)
            np.add.at(self.queries, rows[part], 1)
            answers.append(call(self.threat.decode(rows[part], points[part])))
        return answers
