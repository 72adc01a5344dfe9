"""The moves of column search, each of which makes a new point from one that is known."""

import numpy as np
from numpy.random import Generator

from dfo_tune.types import Array, Indices, Mask
from dfo_tune_attack.tables.columns import Categories
from dfo_tune_attack.tables.nearest import Nearest
from dfo_tune_attack.tables.oracle import TableOracle
from dfo_tune_attack.tables.projection import project

_INCUMBENT, _BEST, _ROW = range(3)  # What a move starts from.
_STEP, _STEPS, _BORROW, _IMITATE, _DONOR, _SHRINK, _UNDO, _SCALE = range(8)  # What it does.
_RESCALE, _DROP, _LEAVE = range(3)  # How it is then brought within the radius.
_PARENTS, _EDITS, _FITS = np.transpose(
    [
        (_INCUMBENT, _STEP, _RESCALE),
        (_INCUMBENT, _STEP, _DROP),
        (_INCUMBENT, _STEPS, _RESCALE),
        (_INCUMBENT, _BORROW, _DROP),
        (_INCUMBENT, _BORROW, _RESCALE),
        (_INCUMBENT, _SHRINK, _RESCALE),
        (_BEST, _STEP, _RESCALE),
        (_BEST, _STEP, _DROP),
        (_BEST, _BORROW, _DROP),
        (_BEST, _SHRINK, _LEAVE),
        (_BEST, _UNDO, _LEAVE),
        (_BEST, _SCALE, _LEAVE),
        (_ROW, _STEPS, _RESCALE),
        (_ROW, _STEP, _RESCALE),
        (_ROW, _DONOR, _RESCALE),
        (_ROW, _DONOR, _DROP),
        (_ROW, _IMITATE, _RESCALE),
        (_ROW, _DONOR, _LEAVE),  # Only for a row's first example.
    ]
)
_PRIOR_PULLS, _MEMORY, _FLOOR = 20, 0.95, 0.1  # Of the bandit among them.
_CANDIDATE_DONORS, _DONORS = 1000, 24
_MODELS = 6  # The other rows' examples among which one is chosen to borrow from.
_WHOLE_WAY = {"linf": 0.7, "l0": 0.7, "l2": 0.2}  # The chance that a step goes as far as it may.
_SHORT_WAY, _SHORTEST = 0.1, 1e-3  # And that it is of any smaller order, as for a narrow leaf.
_FINEST_SHRINKING = 0.01
_BELOW_BEST = 0.98
_UNIFORM = 0.3  # The weight of every column, beside two that are learnt and have a mean of 1.


class Moves:
    """Draws moves by a bandit, and their columns by what has worked for rows of the same class."""

    def __init__(self, oracle: TableOracle, best: Nearest, rng: Generator) -> None:
        self._oracle, self._threat, self._best, self._rng = oracle, oracle.threat, best, rng
        n, d = self._threat.x.shape
        self._donors = np.full((n, _DONORS), -1)
        self._groups = np.unique(oracle.goals.astype(str), return_inverse=True)[1]
        # For each class: lowering each column, and then raising each.
        self._effects, self._tries = np.zeros((2, self._groups.max() + 1, 2 * d))
        self._rewards, self._pulls = np.zeros((2, len(_EDITS)))

    def prepare(self, rows: Indices) -> None:
        """Find some rows' donors: near rows that have a wanted label, or one that is unknown."""
        oracle, threat, n, self._batch = self._oracle, self._threat, len(self._threat.x), rows
        own = self._rng.permutation(n)[:_CANDIDATE_DONORS]
        others = n + self._rng.permutation(len(threat.samples) - n)[:_DONORS]
        for row in rows[self._donors[rows, 0] < 0]:
            wanted = own[oracle.fools(row, oracle.clean.labels[own])]
            filling = others if len(others) or len(wanted) else own
            wanted = np.concatenate([wanted, filling[: max(_DONORS - len(wanted), 0)]])
            squares = np.nansum(np.square(threat.sizes(row, threat.samples[wanted])), 1)
            self._donors[row] = np.resize(wanted[squares.argsort()], _DONORS)

    def propose(
        self, rows: Indices, incumbents: Array, radii: Array
    ) -> tuple[Indices, Indices, Array]:
        """Try a move for each of some rows. Give the rows, moves and points of those that moved."""
        threat, best, norm = self._threat, self._best, self._best.norm
        self._weigh_columns()
        found, starting = np.isfinite(best.distances[rows]), (_PARENTS == _ROW) & (_FITS == _LEAVE)
        moves = self._pick(self._chances() * np.where(found[:, None], ~starting, _PARENTS != _BEST))
        parents = np.stack([incumbents, best.points[rows], threat.x[rows]])
        starts = parents[_PARENTS[moves], np.arange(len(rows))]
        nearer = best.distances[rows] - 1 if norm == "l0" else best.distances[rows] * _BELOW_BEST
        radii = np.where(found & (_PARENTS[moves] != _INCUMBENT), nearer.clip(radii), radii)
        edits = self._step, self._steps, self._borrow, self._imitate, self._donor
        points = np.empty_like(starts)
        for kind, edit in enumerate([*edits, self._shrink, self._undo, self._scale]):
            if len(own := np.flatnonzero(_EDITS[moves] == kind)):
                points[own] = edit(rows[own], starts[own], radii[own])
        points = threat.admit(rows, points)
        radii[_FITS[moves] == _LEAVE] = np.inf
        priorities = self._rng.random(points.shape) + (points != starts)
        points = project(threat, norm, rows, points, radii, priorities, _FITS[moves] == _DROP)
        new = (points != parents).any(2).all(0)
        self._pulls += np.bincount(moves[~new], minlength=len(_EDITS))
        return rows[new], moves[new], points[new]

    def learn(
        self, rows: Indices, moves: Indices, changes: Array, falls: Array, gains: Array
    ) -> None:
        """Take how points differ from their incumbents, how far the loss fell, and the gains."""
        rewards = np.sqrt(gains.clip(0, 1))
        self._rewards = _MEMORY * self._rewards + np.bincount(moves, rewards, len(_EDITS))
        self._pulls = _MEMORY * self._pulls + np.bincount(moves, minlength=len(_EDITS))
        single = np.flatnonzero((changes != 0).sum(1) == 1)
        columns, groups = abs(changes[single]).argmax(1), self._groups[rows[single]]
        up, falls = changes[single, columns] > 0, falls[single].clip(-1, 1)
        for raised, fall in [(up, falls), (~up, -falls)]:
            ways = groups, columns + changes.shape[1] * raised
            np.add.at(self._effects, ways, fall.clip(0))
            np.add.at(self._tries, ways, 1)

    def _chances(self) -> Array:
        mean = (self._rewards.sum() + 1e-9) / (self._pulls.sum() + 1e-9)
        return (self._rewards / mean + _PRIOR_PULLS) / (self._pulls + _PRIOR_PULLS) + _FLOOR

    def _weigh_columns(self) -> None:
        """Favour the ways that have lowered losses, and those that the batch's examples take."""
        self._solved = solved = self._batch[np.isfinite(self._best.distances[self._batch])]
        changes = self._best.points[solved] - self._threat.x[solved]
        shares = np.hstack([changes < 0, changes > 0]) / (changes != 0).sum(1, keepdims=True).clip(
            1
        )
        used = (np.arange(len(self._effects))[:, None] == self._groups[solved]) @ shares
        usual = self._effects.sum() / (self._tries.sum() + 1)
        rates = (self._effects + 2 * usual) / (self._tries + 2)
        learnt = (each / (each.mean(1, keepdims=True) + 1e-12) for each in (used, rates))
        self._weights: Array = _UNIFORM + np.add(*learnt)

    def _step(self, rows: Indices, points: Array, radii: Array) -> Array:
        """Move one column."""
        d, picked = points.shape[1], self._pick(self._open_ways(rows))[:, None]
        values = self._draw_values(rows, picked >= d, radii)
        return np.where(np.arange(d) == picked % d, values, points)

    def _steps(self, rows: Indices, points: Array, radii: Array) -> Array:
        """Move from two columns to all."""
        rng, (n, d) = self._rng, points.shape
        down, up = np.hsplit(self._open_ways(rows), 2)
        either, wanted = down + up, 2 * d ** rng.random((n, 1))
        chosen = rng.random((n, d)) * either.sum(1, keepdims=True) < wanted * either
        values = self._draw_values(rows, rng.random((n, d)) * either > down, radii)
        return np.where(chosen, values, points)

    def _borrow(self, rows: Indices, points: Array, radii: Array) -> Array:
        """Give one column its value in another row's example, which is often a tree's threshold."""
        values = self._imitate(rows, points, radii)
        return np.where(self._one_of(values != self._threat.x[rows]), values, points)

    def _imitate(self, rows: Indices, points: Array, radii: Array) -> Array:
        """Take all the values of another row's example, where they lead the same way."""
        threat, x = self._threat, self._threat.x[rows, None]
        if not len(self._solved):
            return x[:, 0]
        others = self._rng.choice(self._solved, (len(rows), _MODELS))
        values, changes = self._best.points[others], self._best.points[others] - threat.x[others]
        alike = (changes * (values - x) > 0) | (threat.categorical & (changes != 0))
        values = np.where(alike, values, x)
        lengths = self._best.measure(rows[:, None], values)
        useful = (self._groups[others] == self._groups[rows, None]) & (lengths > 0)
        chosen = self._pick(useful * np.where(lengths <= radii[:, None], 1, 0.1) + 1e-9)
        return values[np.arange(len(rows)), chosen]

    def _donor(self, rows: Indices, points: Array, radii: Array) -> Array:
        """Take the values of a near row of another class."""
        ranks = (_DONORS * self._rng.random(len(rows)) ** 2).astype(int)
        values = self._threat.samples[self._donors[rows, ranks]]
        return np.where(np.isnan(values), points, values)

    def _shrink(self, rows: Indices, points: Array, radii: Array) -> Array:
        """Move one column part of the way back."""
        threat, x = self._threat, self._threat.x[rows]
        back = np.where(threat.categorical, x, x + self._factors(len(rows)) * (points - x))
        return np.where(self._one_of(threat.sizes(rows, points)), back, points)

    def _undo(self, rows: Indices, points: Array, radii: Array) -> Array:
        """Put one column back, and up to half of the others."""
        x, share = self._threat.x[rows], self._rng.random((len(rows), 1)) ** 2 / 2
        return np.where(self._one_of(points != x) | (self._rng.random(x.shape) < share), x, points)

    def _scale(self, rows: Indices, points: Array, radii: Array) -> Array:
        """Shorten the whole change."""
        radii = self._best.measure(rows, points) * self._factors(len(rows))[:, 0]
        priorities, dropping = self._rng.random(points.shape), np.zeros(len(rows), bool)
        return project(self._threat, self._best.norm, rows, points, radii, priorities, dropping)

    def _factors(self, n: int) -> Array:
        return 1 - _FINEST_SHRINKING ** self._rng.random((n, 1))

    def _open_ways(self, rows: Indices) -> Array:
        threat, x = self._threat, self._threat.x[rows]
        room = np.hstack([threat.low[rows] < x, threat.high[rows] > x])
        return self._weights[self._groups[rows]] * room

    def _draw_values(self, rows: Indices, up: Mask, radii: Array) -> Array:
        """Draw a value within reach for every column, above the row's own or below it."""
        threat, rng, x, norm = self._threat, self._rng, self._threat.x[rows], self._best.norm
        room = np.where(up, threat.high[rows] - x, x - threat.low[rows])
        reach = threat.span if norm == "l0" else radii[:, None] * threat.scale
        kinds, shares = rng.random((len(x), 1)), rng.random(x.shape)
        shares = np.where(kinds > 1 - _SHORT_WAY, _SHORTEST**shares, shares)
        shares = np.where(kinds < _WHOLE_WAY[norm], 1, shares)
        amounts = shares * np.minimum(reach, room)
        values = x + np.where(up, 1, -1) * np.where(threat.whole, np.ceil(amounts), amounts)
        for j, column in enumerate(threat.free):
            if isinstance(column, Categories):
                values[:, j] = column.allowed[rng.integers(len(column.allowed), size=len(rows))]
        return values

    def _one_of(self, weights: Array | Mask) -> Mask:
        return np.arange(weights.shape[1]) == self._pick(weights)[:, None]

    def _pick(self, weights: Array | Mask) -> Indices:
        """Draw a place in each row, in proportion to its weight."""
        totals = weights.cumsum(1)
        return (totals > self._rng.random((len(totals), 1)) * totals[:, -1:]).argmax(1)
