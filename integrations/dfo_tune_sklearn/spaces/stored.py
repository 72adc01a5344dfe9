"""The ranges that a checkpoint began with, where its release chose them otherwise.

A recorded point means nothing outside them.
"""

from ast import literal_eval
from collections.abc import Mapping, Sequence
from typing import Any

from dfo_tune.problem.description import describe
from dfo_tune.problem.spaces.dimensions import Float, Int
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune_sklearn.boosting.rounds import Stages
from dfo_tune_sklearn.spaces.ranges import Ranges, SearchRanges


def read_ranges(space: Any, estimator: Any) -> list[Ranges]:
    """Give built-in ranges from their description. A choice is a literal or the estimator's."""
    own = estimator.get_params()

    def literal(text: Any) -> Any:
        return tuple(map(literal, text)) if isinstance(text, list) else literal_eval(text)

    def read(name: str, axis: Mapping[str, Any]) -> Any:
        if "choice" in axis:
            value = own.get(name)
            return [value if each == describe(value) else literal(each) for each in axis["choice"]]
        kind, (low, high) = (Int, axis["int"]) if "int" in axis else (Float, axis["float"])
        return kind(low, high, log=axis["log"])

    return [{name: read(name, axis) for name, axis in ranges.items()} for ranges in space]


def staged_as_stored(
    unstaged: Sequence[Ranges], space: Any, rounds: list[list[int]], *, built_in: bool
) -> SearchRanges:
    """Put a checkpoint's stages in the place of ranges of rounds. A user's must have their ends."""
    known = {repr(stages): stages for stages in map(Stages, map(tuple, rounds))}
    given, searched = [dict(each) for each in unstaged[: len(space)]], []
    for ranges, axes in zip(given, space, strict=False):
        searched.append(dict(ranges))
        for name, axis in ParameterSpace(ranges).axes():
            texts = map(str, axes.get(name, {}).get("choice", ()))
            if stages := [known[text] for text in texts if text in known]:
                ends = min(s.rounds[0] for s in stages), max(s.rounds[-1] for s in stages)
                if built_in:
                    ranges[name] = Int(*ends, log=True)
                if built_in or ends == (axis.decode(0.0), axis.decode(1.0)):
                    searched[-1][name] = stages
    return SearchRanges(given, searched)
