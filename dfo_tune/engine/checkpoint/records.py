"""The check of a resumed run's records: which to repeat, and what of them to compare."""

import math
from collections.abc import Callable, Sequence
from textwrap import shorten
from typing import Any

import numpy as np

from dfo_tune.engine.checkpoint.events import plain_variables
from dfo_tune.engine.checkpoint.repeats import Probe, find_change
from dfo_tune.engine.history import Record
from dfo_tune.methods.base import Outcome
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

Repeater = Callable[[Record], Outcome]
Reader = Callable[[Outcome], Array | None]  # The outputs that a repeat must match, if it has any.

_MOST = 24  # Records or pairs. Only a check that disagrees again and again reaches the last.
# A record is cheap if it took at most a factor more than the second cheapest, plus some seconds.
_CHEAP_FACTOR, _CHEAP_SECONDS = 2.0, 0.01
_MOST_COMPARED = 1000  # Points, among which the farthest are sought.
_LONGEST_POINT = 200  # Characters, in a message.


def outputs_of(outcome: Outcome) -> Array | None:
    """Give a loss and every number that its function returned, or None for a failure."""
    if outcome.loss == math.inf:
        return None
    told = outcome.outputs or {}
    parts = [outcome.value], told.get("objectives"), told.get("constraints"), outcome.components
    return np.concatenate([part for part in parts if part is not None])


def find_stale(
    problem: Problem, records: Sequence[Record], repeat: Repeater, read: Reader, *, thorough: bool
) -> str | None:
    """Describe a record that a repeat no longer gives. Failures may have been fixed since."""

    def outputs(outcome: Outcome) -> Any:
        if (found := read(outcome)) is None:
            return (outcome.error or "its value is not finite").strip().splitlines()[-1]
        return found

    def probe(record: Record) -> Probe:
        x = shorten(str(plain_variables(problem.space.decode(record.point))), _LONGEST_POINT)
        recorded = outputs(record.outcome)
        return Probe(f"the evaluation at {x}", recorded, lambda: outputs(repeat(record)))

    sound = [each for each in records if read(each.outcome) is not None]
    exact, flaky = problem.noise != "random", len(sound) < len(records)
    probes = list(map(probe, worth_repeating(sound, exact=exact, nested=problem.structure.nested)))
    pairs = [] if exact else [(outputs(a.outcome), outputs(b.outcome)) for a, b in _twins(sound)]
    return find_change(probes, exact=exact, pairs=pairs, flaky=flaky, thorough=thorough)


def worth_repeating(records: Sequence[Record], *, exact: bool, nested: bool) -> list[Record]:
    """Order some successes so that the first are cheap, and most likely to show a change.

    The first is the best of the cheap ones, or under noise, where that one was lucky, the latest.
    Each of the others is as far as can be from those before it and from the start, which is often
    a special point. A nested problem's two functions take turns.
    """
    if nested and 0 < sum(record.point[-1] for record in records) < len(records):
        levels = ([each for each in records if each.point[-1] == level] for level in (0, 1))
        orders = [worth_repeating(each, exact=exact, nested=False) for each in levels]
        return [order[i] for i in range(_MOST) for order in orders if i < len(order)]
    if not records:
        return []
    seconds = np.array([record.outcome.seconds for record in records])
    by_cost = seconds.argsort(kind="stable")
    is_cheap = seconds <= _CHEAP_FACTOR * seconds[by_cost[:2]].max() + _CHEAP_SECONDS
    cheap = [records[i] for i in np.flatnonzero(is_cheap).tolist()]
    dear = [records[i] for i in by_cost[len(cheap) : _MOST]]
    first = min(cheap, key=lambda each: (each.level, each.outcome.loss)) if exact else cheap[-1]
    cheap = [each for each in cheap[:: len(cheap) // _MOST_COMPARED + 1] if each is not first]
    cheap, order = [first, *cheap], [0]
    points = in_unit_cube([np.append(each.point, each.level) for each in [records[0], *cheap]])
    distances, points = np.linalg.norm(points[1:] - points[0], axis=1), points[1:]
    while len(order) < min(len(cheap), _MOST):
        distances = np.minimum(distances, np.linalg.norm(points - points[order[-1]], axis=1))
        distances[order[-1]] = -math.inf
        order.append(int(distances.argmax()))
    return [cheap[i] for i in order] + dear


def _twins(records: Sequence[Record]) -> list[tuple[Record, Record]]:
    """Give the latest pairs of records that share their point and fidelity."""
    seen: dict[tuple[bytes, int], Record] = {}
    pairs = []
    for record in reversed(records):
        if (twin := seen.pop(key := (record.point.tobytes(), record.level), None)) is None:
            seen[key] = record
        else:
            pairs.append((record, twin))
    return pairs[:_MOST]


def in_unit_cube(rows: Sequence[Array]) -> Array:
    points = np.array(rows)
    return (points - points.min(axis=0)) / np.where((width := np.ptp(points, axis=0)) > 0, width, 1)
