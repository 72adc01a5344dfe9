"""The protocol between methods and the driver.

A method is a dataclass of options. `start` makes a `Strategy`, which proposes one query at a
time from the history. Most methods subclass `Algorithm` and are written as one generator
instead. Neither form knows of workers, clocks or files.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self

from numpy.random import Generator

from dfo_tune.checks import unknown_name
from dfo_tune.methods.base.endings import EXHAUSTED
from dfo_tune.methods.base.evaluations import ParetoPoint, Query, StoppingRule
from dfo_tune.methods.base.history import RunHistory
from dfo_tune.problem.problem import Problem
from dfo_tune.types import Array

SCHEDULES = ["adaptive", "theory"]  # Of a method that also offers its published constants.


class Recommendation(NamedTuple):
    """A method's current answer, with its own estimate of the mean loss there if it has one.

    The engine gives the `interval`, where fresh samples have made the estimate.
    """

    point: Array
    value: float = math.nan
    stderr: float = math.nan
    interval: tuple[float, float] | None = None


class Minima(NamedTuple):
    """The distinct local minima that a method has found so far."""

    points: Sequence[Array]


class ParetoSet(NamedTuple):
    """The evaluated points that are a method's current answer to several noisy objectives."""

    points: Sequence[Array]


class Strategy(ABC):
    """One run of a method."""

    ending = EXHAUSTED  # Why it stopped, if it does.
    over = False  # Whether it has come to an end of its own, from which a new start could go on.
    keeps_deadline = (
        False  # Whether it plans by the history's deadline, and ends in time by itself.
    )

    @abstractmethod
    def propose(self, history: RunHistory) -> Query | None:
        """Give a query that has not been asked before.

        None means "wait for a pending result", or, with nothing pending, that the run is over.
        """

    def stopping_rule(self, query: Query, history: RunHistory) -> StoppingRule | None:
        """Give the rule that may end a training which it has just proposed."""
        return None

    def recommend(self, history: RunHistory) -> Recommendation | None:
        """Give the answer if the run ended now; None leaves it to the best results seen.

        Callbacks call this at any time, so it must not change what `propose` does.
        """
        return None

    def front(self, history: RunHistory) -> list[ParetoPoint] | None:
        """Give the answer to several objectives, as `recommend` does to one."""
        return None

    def minima(self, history: RunHistory) -> Sequence[Array] | None:
        """Give the distinct local minima that have been evaluated, if the method keeps them."""
        return None


@dataclass(frozen=True)
class MethodInfo:
    """What a method is and what it can handle.

    Attributes
    ----------
    name, family : str
        The name to give as `method=`, and the survey's family of methods.
    noise : bool
        Whether it is made for noise and works one sample at a time. Other methods see the
        mean over all the splits of a cross-validation, and one sample of any other noise.
    categorical : bool
        Whether it treats categories as unordered. Other methods search them as if they lay
        along a line.
    needs_bounds : bool
        Whether every variable needs finite bounds.
    max_variables : int or None
        The most variables that it accepts.
    several_objectives, measured_constraints : bool
        Whether it accepts `n_objectives` and `n_constraints`.
    relaxes : bool
        Whether it may evaluate points that break a `Relaxable` constraint. Others never do.
    only_integers : bool
        Whether every variable must be a whole number, or one of some ordered values.
    only_fronts, needs_fidelities : bool
        Whether it needs several objectives, or cheaper `fidelities`. Others ignore the latter.
    structures : tuple of str
        The kinds of `structure` of which it needs one. With none, it takes a plain objective.
    condition : str
        From `list_methods(job=...)`, what must hold for it to run in that job, if anything.
    """

    name: str
    family: str
    noise: bool = False
    categorical: bool = False
    needs_bounds: bool = False
    max_variables: int | None = None
    several_objectives: bool = False
    measured_constraints: bool = False
    structures: tuple[str, ...] = ()
    relaxes: bool = False
    only_integers: bool = False
    only_fronts: bool = False
    needs_fidelities: bool = False
    condition: str = field(default="", repr=False, compare=False)

    @property
    def general(self) -> bool:
        """Whether it takes a plain function of real variables."""
        return not (
            self.structures or self.only_integers or self.only_fronts or self.needs_fidelities
        )

    def abilities(self) -> list[str]:
        """List in words what it takes, beyond a plain objective, and what it needs."""
        takes = {
            f"only {' or '.join(self.structures)}": self.structures,
            "noise": self.noise,
            "unordered categories": self.categorical,
            "only " * self.only_fronts + "several objectives": self.several_objectives,
            "only fidelities": self.needs_fidelities,
            "measured constraints": self.measured_constraints,
            "relaxed constraints": self.relaxes,
            "only integers": self.only_integers,
            "only finite bounds": self.needs_bounds,
            f"up to {self.max_variables or 0:,} variables": self.max_variables,
        }
        return [phrase for phrase, applies in takes.items() if applies]

    def objection(self, problem: Problem) -> str | None:
        """Say why the method cannot solve a problem, if it cannot."""
        if self.structures and problem.structure.kind not in self.structures:
            kinds = " or ".join(f"{kind}(...)" for kind in self.structures)
            short = ", as least_squares gives" if "Residuals" in self.structures else ""
            return f"needs minimize's structure={kinds}{short}"
        if problem.structure.nested and not self.structures:
            return f"cannot solve the two levels of {problem.structure.kind}"
        if self.structures and problem.folded:
            return "takes no n_samples: return all the terms in one vector"
        if self.needs_bounds and not problem.space.bounded:
            return "needs finite bounds on every variable"
        if self.max_variables is not None and problem.n > self.max_variables:
            return f"takes at most {self.max_variables:,} variables, not {problem.n:,}"
        if problem.outputs.objectives > 1 and not self.several_objectives:
            return f"takes one objective, not {problem.outputs.objectives}"
        if problem.outputs.objectives == 1 and self.only_fronts:
            return "needs several objectives"
        if self.needs_fidelities and not problem.fidelities.cheapest:
            return "needs cheaper fidelities, as minimize's fidelities give"
        if problem.outputs.constraints and not self.measured_constraints:
            return "takes no constraints that the objective measures"
        return None


@dataclass
class Method(ABC):
    """A method's options, which follow scikit-learn's conventions for parameters.

    A `memoryless` method compares a loss only with those asked for along with it. Between its
    requests the objective may therefore drift, and old results may be dropped.

    A `streaming` method keeps what it needs from each result, so a run without a history may drop
    them. Every memoryless method can be treated so.

    `tolerated_scale` is the factor by which a variable's scale may be too large at little cost.
    """

    info: ClassVar[MethodInfo]
    memoryless: ClassVar[bool] = False
    streaming: ClassVar[bool] = False
    tolerated_scale: ClassVar[float] = 64.0

    @abstractmethod
    def start(self, problem: Problem, rng: Generator) -> Strategy:
        """Begin a run."""

    def start_in(self, units: Array, problem: Problem, rng: Generator) -> Strategy:
        """Begin a run whose steps along each variable should be multiplied by some units."""
        return self.start(problem, rng)

    def check(self) -> None:  # noqa: B027 (a method without options has nothing to check)
        """Raise ValueError if an option is invalid."""

    def objection(self, problem: Problem) -> str | None:
        """Say why the method cannot solve a problem with these options, if it cannot."""
        return self.info.objection(problem)

    def asynchronous(self, n_workers: int) -> bool:
        """Say whether it gets each result as that arrives, and not in the order asked.

        It then never waits for a slow evaluation, but a seed no longer repeats its run.
        """
        return False

    def default_budget(self, problem: Problem) -> int:
        """Give the number of evaluations for a run with no limit on evaluations or time."""
        return 1000 * problem.n

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give the options by name."""
        return {option.name: getattr(self, option.name) for option in fields(self)}

    def set_params(self, **options: Any) -> Self:
        """Set options by name."""
        for name in options.keys() - self.get_params().keys():
            raise unknown_name(f"{self.info.name} option", name, self.get_params())
        for name, value in options.items():
            setattr(self, name, value)
        return self
