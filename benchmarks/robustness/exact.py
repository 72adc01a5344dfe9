"""A forest's least distance, by Kantchelian, Tygar and Joseph's (2016) mixed-integer program."""

import math

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import lil_array

_WIN = 1e-4  # By which a later class must lead. The solver would take a tie for less.


def least_distance(forest, row, scale, whole, bounds, norm) -> float:
    """Give the distance in units of `scale`, with `whole` columns whole, or infinity."""
    trees = [each.tree_ for each in getattr(forest, "estimators_", [forest])]
    cuts = sorted({(t.feature[i], t.threshold[i]) for t in trees for i in _inner(t)})
    crossed = {cut: i for i, cut in enumerate(cuts)}  # A variable says that the row crosses one.
    leaves = [(k, i) for k, tree in enumerate(trees) for i in _leaves(tree, 0)]
    reached = {leaf: len(cuts) + i for i, leaf in enumerate(leaves)}
    n = len(cuts) + len(leaves) + 1  # The last variable is the largest change.
    costs, highest, rules = np.zeros(n), np.r_[np.ones(n - 1), np.inf], []
    for j in {j for j, _ in cuts}:
        own = [t for column, t in cuts if column == j]
        above = [(t, math.floor(t) + 1 if whole[j] else t) for t in own if t >= row[j]]
        below = [(t, math.floor(t) if whole[j] else t) for t in own[::-1] if t < row[j]]
        for side in (above, below):
            earlier, paid = None, 0.0
            for t, value in side:
                i, size = crossed[j, t], abs(value - row[j]) / scale[j]
                highest[i] = bounds[0][j] <= value <= bounds[1][j]
                costs[i], paid = size**2 - paid, size**2
                rules.append(({i: size, n - 1: -1}, -np.inf, 0))
                if earlier is not None:
                    rules.append(({i: 1, earlier: -1}, -np.inf, 0))
                earlier = i
        if above and below:
            rules.append(({crossed[j, above[0][0]]: 1, crossed[j, below[0][0]]: 1}, 0, 1))
    for k, tree in enumerate(trees):
        rules.append(({reached[k, i]: 1 for i in _leaves(tree, 0)}, 1, 1))
        for node in _inner(tree):
            j, t = cut = tree.feature[node], tree.threshold[node]
            children = tree.children_left[node], tree.children_right[node]
            near, far = children if row[j] <= t else children[::-1]
            for child, sign, most in [(near, 1, 1), (far, -1, 0)]:
                terms = {reached[k, i]: 1 for i in _leaves(tree, child)}
                rules.append((terms | {crossed[cut]: sign}, -np.inf, most))
    votes = np.array([trees[k].value[i, 0] for k, i in leaves])
    label, best = forest.predict_proba(row[None]).argmax(), math.inf
    objective = 1e4 * (costs if norm == "l2" else np.eye(n)[-1])  # Above the solver's tolerances.
    for other in set(range(votes.shape[1])) - {label}:
        lead = dict(zip(reached.values(), votes[:, other] - votes[:, label], strict=True))
        margin = _WIN if other > label else 0.0  # A tie goes to the first class.
        found = milp(
            objective,
            constraints=_as_constraint([*rules, (lead, margin, np.inf)], n),
            integrality=np.arange(n) < len(cuts),
            bounds=Bounds(0, highest),
        )
        best = min(best, found.fun / 1e4) if found.success else best
    return math.sqrt(best) if norm == "l2" else best


def _inner(tree):
    return np.flatnonzero(tree.children_left >= 0)


def _leaves(tree, node):
    if tree.children_left[node] < 0:
        return [node]
    return _leaves(tree, tree.children_left[node]) + _leaves(tree, tree.children_right[node])


def _as_constraint(rules, n):
    matrix = lil_array((len(rules), n))
    for i, (terms, _, _) in enumerate(rules):
        matrix[i, list(terms)] = list(terms.values())
    return LinearConstraint(matrix, [low for _, low, _ in rules], [high for *_, high in rules])
