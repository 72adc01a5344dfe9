"""The values that the sampler offers a trial, and those that something else puts in their place."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from dfo_tune_optuna.private import is_preset
from dfo_tune_optuna.ranges import has_value, make_range
from dfo_tune_optuna.space import StudySpace

_FIXED_AFTER = 3  # Trials in a row. Another sampler may well choose one category twice.


@dataclass
class Proposal:
    """What a trial should evaluate, as far as the space was known when it began.

    Attributes
    ----------
    distributions : dict
        The ranges that Optuna may rely on. It refuses one of another kind than the objective's.
    entropy : tuple of int
        The study's seed and the trial's number.
    advice : mapping
        A setting from earlier studies, for the parameters that no finished trial has had.
    offered : dict
        The values that have been asked for.
    """

    space: StudySpace
    positions: Mapping[str, float]
    distributions: dict[str, BaseDistribution]
    sample: int
    entropy: tuple[int, int]
    advice: Mapping[str, Any]
    offered: dict[str, Any] = field(default_factory=dict)

    def value(self, name: str, distribution: BaseDistribution) -> Any:
        """Give a parameter's value in the range that the objective now has."""
        if name in self.positions:
            self.offered[name] = self.space.value(name, self.positions[name], distribution)
        else:  # No finished trial has had this parameter here.
            rng = np.random.default_rng([*self.entropy, zlib.crc32(ascii(name).encode())])
            values = make_range(distribution)
            advised = values.nearest(self.advice[name]) if name in self.advice else None
            self.offered[name] = values.value(rng.random() if advised is None else advised)
        return self.offered[name]


class Overrides:
    """Notices the parameters that a wrapper of the sampler keeps at values of its own."""

    def __init__(self) -> None:
        self._streaks: dict[str, tuple[Any, int]] = {}

    def observe(self, trial: FrozenTrial, offered: Mapping[str, Any]) -> None:
        """Compare a finished trial with what it was offered."""
        if is_preset(trial) or not offered:
            return
        for name, value in trial.params.items():
            last, length = self._streaks.pop(name, (value, 0))
            taken = name in offered and has_value(trial, name, offered[name])
            if not (taken or trial.distributions[name].single()):
                self._streaks[name] = value, 1 + length * has_value(trial, name, last)

    def fixed(self) -> dict[str, Any]:
        return {name: value for name, (value, n) in self._streaks.items() if n >= _FIXED_AFTER}
