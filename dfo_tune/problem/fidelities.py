"""The cheaper versions of an objective (survey section 8.5)."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from dfo_tune.checks import check_between, is_number
from dfo_tune.problem.spaces.dimensions import Float, Int

_RATIO = 4  # Between the costs of neighbouring levels in a range, at most.
_MOST_LEVELS = 12


class Fidelities(NamedTuple):
    """What the objective is told at each *level*, and what share of a full call that costs.

    Level 0 is the full fidelity, and each later one is cheaper.
    """

    values: tuple[Any, ...] = (None,)
    costs: tuple[float, ...] = (1.0,)

    @property
    def cheapest(self) -> int:
        """The last level, which is 0 if there is no choice."""
        return len(self.costs) - 1


def read_fidelities(given: Any) -> Fidelities:
    """Read a range or a list of amounts, or a dict from each fidelity to its cost."""
    if given is None:
        return Fidelities()
    if isinstance(given, Float | Int):
        given = _spaced(given)
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise TypeError(
            "fidelities must be a list such as [10, 100], a range such as Int(10, 100), or a dict "
            f"of costs such as {{'coarse': 1, 'fine': 20}}, got {given!r:.80}."
        )
    pairs = list(given.items()) if isinstance(given, Mapping) else [(v, v) for v in given]
    for value, cost in pairs:
        if not (is_number(cost) and 0 < cost < math.inf):
            raise ValueError(
                f"The fidelity {value!r} would cost {cost!r}, and a cost must be a number above "
                "zero. Give such amounts, or a dict from each fidelity to its cost."
            )
    if not 2 <= len(pairs) <= _MOST_LEVELS or len({cost for _, cost in pairs}) < len(pairs):
        raise ValueError(
            f"Give from 2 to {_MOST_LEVELS} fidelities, at different costs, got {given!r:.80}."
        )
    values, costs = zip(*sorted(pairs, key=lambda pair: -pair[1]), strict=True)
    return Fidelities(values, tuple(float(cost / costs[0]) for cost in costs))


def _spaced(ends: Float | Int) -> list[float]:
    """Give a range's ends, and amounts at equal ratios between them."""
    ratio = ends.high / check_between("The lowest fidelity", ends.low)
    steps = min(max(math.ceil(math.log(ratio, _RATIO) - 1e-9), 1), _MOST_LEVELS - 1)
    amounts = [ends.low * ratio ** (k / steps) for k in range(steps)] + [ends.high]
    return sorted(set(map(round, amounts))) if isinstance(ends, Int) else amounts
