"""Column search: a local search for models whose scores move in steps, as those of trees do.

Small perturbations tell nothing about such a model. So it moves whole columns, by large amounts or
to values that other rows have, and then takes back what was not needed.
"""

import numpy as np
from numpy.random import Generator

from dfo_tune.types import Array, Indices, Mask
from dfo_tune_attack.tables.moves import Moves
from dfo_tune_attack.tables.nearest import Nearest, least_of_each
from dfo_tune_attack.tables.oracle import TableOracle

# A row gets one more candidate in a round for every so many queries, up to a limit.
_PATIENCE, _WIDEST = 32, 16
_FIRST_REACH, _DOUBLING = 0.25, 8  # A share of the columns' ranges, and the queries that double it.
_FIRST_GAP, _LAST_GAP, _GAP_HALVING = 0.2, 0.02, 20  # By which a search aims below its best.
_RESTART = 200  # Queries without progress, after which an incumbent returns to its row.
_SIMPLIFYING = 32  # The most queries for taking needless changes back.
_DETOUR = 0.05, 0.4, 0.85  # The shares of the budget at which the stages under L2 end.
_ROUNDING = 1 + 1e-9


class ColumnSearch:
    """Searches batches of rows, and learns from each for the next.

    Under L2 a direct search settles on a few large changes, where many small ones are often
    nearer. So it makes a detour: it searches under L-infinity, in which columns do not compete,
    and then shortens that example.
    """

    name = "column-search"

    def __init__(self, oracle: TableOracle, rng: Generator) -> None:
        self._oracle, norm = oracle, oracle.threat.norm
        self._direct = _LocalSearch(oracle, norm, rng)
        self._detour = _LocalSearch(oracle, "linf", rng) if norm == "l2" else None

    def run(self, rows: Indices) -> None:
        oracle, direct, detour = self._oracle, self._direct, self._detour
        if detour is not None:
            direct.run(rows, _DETOUR[0], oracle.best)
            detour.run(rows, _DETOUR[1], oracle.best)
            detour.simplify(rows[~oracle.settled(rows)], detour.best)
            direct.run(rows, _DETOUR[2], detour.best)
        direct.run(rows, 1, oracle.best)
        direct.simplify(rows[oracle.counts(oracle.best.distances[rows])], oracle.best)
        oracle.confirm(rows, only_due=False)


class _LocalSearch:
    """Keeps two points for each row: its best example in one norm, and its incumbent.

    The incumbent has the least loss among the points that are nearer than the best example.
    """

    def __init__(self, oracle: TableOracle, norm: str, rng: Generator) -> None:
        self._oracle, self._threat = oracle, oracle.threat
        self.best = Nearest(oracle.threat, norm)
        self._moves = Moves(oracle, self.best, rng)
        self._points, self._losses = self._threat.x.copy(), oracle.clean_losses.copy()
        self._idle, self._proposed = np.zeros((2, len(self._points)), int)
        self._reserve = min(len(self._threat.free), _SIMPLIFYING, oracle.max_queries // 20)

    def run(self, rows: Indices, share: float, start: Nearest) -> None:
        """Go on from some examples, until a share of the budget is spent."""
        oracle = self._oracle
        self.best.adopt(rows, start)
        self._moves.prepare(rows)
        while len(rows := rows[self._is_open(rows, share * oracle.max_queries)]):
            self._advance(rows)
            trusted = not oracle.contradicted
            oracle.confirm(rows, only_due=True)
            if trusted and oracle.contradicted:
                self.best.adopt(rows, oracle.best)

    def simplify(self, rows: Indices, examples: Nearest) -> None:
        """Undo the changes that some examples do not need, the smallest first."""
        oracle, x = self._oracle, self._threat.x[rows]
        sizes = self._threat.sizes(rows, examples.points[rows])
        counts = (sizes > 0).sum(1).clip(1)
        ranks = np.where(sizes > 0, sizes, np.inf).argsort(1, kind="stable").argsort(1)
        n_groups = np.minimum(counts, oracle.left(rows)).clip(1, _SIMPLIFYING)
        groups = ranks * n_groups[:, None] // counts[:, None]
        for group in range(n_groups.max(initial=0)):
            points = np.where(groups == group, x, examples.points[rows])
            if (own := (group < n_groups) & (oracle.left(rows) > 0) & (points != x).any(1)).any():
                _, fooled = oracle.query(rows[own], points[own])
                examples.offer(rows[own][fooled], points[own][fooled])

    def _is_open(self, rows: Indices, until: float) -> Mask:
        oracle = self._oracle
        movable = self._proposed[rows] < 2 * (oracle.queries[rows] + _RESTART)
        return (
            movable
            & (oracle.queries[rows] < until)
            & (self._left(rows) > 0)
            & ~oracle.settled(rows)
        )

    def _left(self, rows: Indices) -> Indices:
        oracle = self._oracle
        return oracle.left(rows) - self._reserve * oracle.counts(oracle.best.distances[rows])

    def _advance(self, active: Indices) -> None:
        """Give each of some rows a few candidates, and learn from them all."""
        oracle, best = self._oracle, self.best
        widest = np.clip(oracle.batch_size // len(active), 1, _WIDEST)
        widths = np.minimum(
            1 + self._proposed[active] // _PATIENCE, self._left(active).clip(1, widest)
        )
        self._proposed[active] += widths
        rows = active.repeat(widths)
        rows, moves, points = self._moves.propose(rows, self._points[rows], self._radii(rows))
        if not len(rows):
            return

        losses, fooled = oracle.query(rows, points)

        distances, radii = best.measure(rows, points), self._radii(rows) * _ROUNDING
        falls = (self._losses[rows] - losses) / (abs(oracle.clean_losses[rows]) + 1e-9)
        comparable = np.maximum(distances, best.measure(rows, self._points[rows])) <= radii
        gains = np.maximum(fooled * (1 - distances / best.distances[rows]), comparable * falls)
        self._moves.learn(rows, moves, points - self._points[rows], falls, gains)
        best.offer(rows[fooled], points[fooled])
        self._accept(rows, points, losses, distances)

    def _accept(self, rows: Indices, points: Array, losses: Array, distances: Array) -> None:
        """Replace incumbents. A tie is taken so as to cross plateaus, unless it uses up length."""
        radii = self._radii(rows) * _ROUNDING
        losses = np.where(distances <= radii, losses, np.inf)
        np.add.at(self._idle, rows, 1)
        first = least_of_each(rows, losses, distances)
        rows, losses = rows[first], losses[first]
        held = self.best.measure(rows, self._points[rows])
        to_beat = np.where(held <= radii[first], self._losses[rows], np.inf)
        free = (distances[first] <= held) | (self.best.norm == "linf")
        taken = (losses < to_beat) | ((losses == to_beat) & np.isfinite(losses) & free)
        self._points[rows[taken]], self._losses[rows[taken]] = points[first[taken]], losses[taken]
        self._idle[rows[losses < to_beat]] = 0
        stuck = rows[self._idle[rows] > _RESTART]
        self._points[stuck], self._idle[stuck] = self._threat.x[stuck], 0
        self._losses[stuck] = self._oracle.clean_losses[stuck]

    def _radii(self, rows: Indices) -> Array:
        """Give the distances within which the incumbents lie."""
        threat, radii = self._threat, self._oracle.radii
        spent, best = self._proposed[rows], self.best.distances[rows]
        if self.best.norm == "l0":
            nearer, reach = best - 1, 1 + spent // _DOUBLING
        else:
            nearer = best * (1 - np.maximum(_FIRST_GAP / (1 + spent / _GAP_HALVING), _LAST_GAP))
            growth = 2 ** np.minimum(spent / _DOUBLING, 20)
            reach = _FIRST_REACH * (threat.span / threat.scale).max() * growth
        aims = np.where(np.isfinite(best), nearer, reach if radii.eps is None else np.inf)
        return aims.clip(radii.smallest * (self.best.norm == threat.norm), radii.largest)
