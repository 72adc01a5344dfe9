"""`Optimizer`: the ask-and-tell interface, for users who run the evaluations themselves."""

import os
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, overload

from scipy.optimize import OptimizeResult

from dfo_tune.checks import check_count
from dfo_tune.engine.checkpoint.locks import claimed
from dfo_tune.engine.history import seed_of
from dfo_tune.engine.limits import Limits
from dfo_tune.engine.objective import read_outcome
from dfo_tune.engine.result import conclude
from dfo_tune.engine.run import Run, Seed
from dfo_tune.engine.session import NumberedQuery
from dfo_tune.engine.trainings import Reports
from dfo_tune.methods.base import Method
from dfo_tune.methods.base.evaluations import StoppingRule
from dfo_tune.problem.arguments import read_problem
from dfo_tune.problem.structure.forms import AnyStructure
from dfo_tune.types import Noise


@dataclass(frozen=True, eq=False)
class Trial:
    """An evaluation for the user to make.

    Attributes
    ----------
    id : int
        Its number in the order of asking.
    x : ndarray or dict
    seed : int or None
        The seed to evaluate with, under `noise="seeded"`.
    fidelity : object
        The one to evaluate at, where there are `fidelities`.
    """

    id: int
    x: Any
    seed: int | None
    fidelity: Any = None
    _rule: StoppingRule | None = field(default=None, repr=False)

    def should_stop(self, losses: Sequence[float]) -> bool:
        """Say whether to end a training early, given its loss at each checkpoint so far."""
        return self._rule is not None and len(losses) > 0 and self._rule.stops(losses)


class Optimizer:
    """Minimize by asking for trials and telling their values, in any order.

    The arguments mean what they do in `minimize`, but there is no default budget. Under noise,
    give `max_evals`: its last trials measure the answer, for an unbiased `fun`. After resuming
    from a checkpoint, trials that were never told are asked again. Nothing checks that its
    results still hold, so give a new path when the objective has changed.

    With `curves=True` a trial is a training. Tell the list of its losses, which may end where
    `Trial.should_stop` says so, or a generator of them, which is then run as in `minimize`.

    Examples
    --------
    >>> optimizer = Optimizer(bounds=[(-5, 5)], max_evals=20, seed=0)
    >>> while not optimizer.done:
    ...     trial = optimizer.ask()
    ...     optimizer.tell(trial, (trial.x[0] - 2) ** 2)
    >>> optimizer.result().x.round(1).tolist()
    [2.0]
    """

    def __init__(
        self,
        space: Any = None,
        *,
        x0: Any = None,
        bounds: Any = None,
        x_scale: Any = None,
        method: str | Method = "auto",
        noise: Noise = "none",
        n_samples: int | None = None,
        constraints: Any = (),
        n_objectives: int = 1,
        n_constraints: int = 0,
        structure: AnyStructure | None = None,
        fidelities: Any = None,
        curves: bool = False,
        max_evals: int | None = None,
        max_time: float | None = None,
        target: float | None = None,
        patience: int | None = None,
        initial_points: Sequence[Any] | None = None,
        initial_values: Sequence[Any] | None = None,
        seed: Seed = None,
        checkpoint: str | os.PathLike[str] | None = None,
        keep_history: bool = True,
    ) -> None:
        problem, known = read_problem(
            x0,
            bounds,
            space,
            constraints,
            noise,
            n_samples,
            n_objectives,
            n_constraints,
            initial_points,
            initial_values,
            structure,
            fidelities,
            x_scale,
        )
        if problem.structure.nested:
            raise ValueError(
                f"A trial has one argument. For {problem.structure.kind}, use minimize."
            )
        limits = Limits(max_evals, max_time, target, patience)
        with claimed(checkpoint):  # It has no end at which to give up a longer claim.
            self._run = Run(
                problem.with_curves() if curves else problem,
                method,
                limits,
                seed=seed,
                known=known,
                checkpoint=checkpoint,
                keep_history=keep_history,
            )
        self._waiting: dict[int, tuple[NumberedQuery, float]] = {}  # With the time of asking.

    @property
    def done(self) -> bool:
        """Whether the search is over, and every trial has been told."""
        if self._waiting:
            return False
        if (numbered := self._run.ask()) is not None:
            self._run.put_back(numbered)
        return numbered is None

    @overload
    def ask(self) -> Trial: ...

    @overload
    def ask(self, n: int) -> list[Trial]: ...

    def ask(self, n: int | None = None) -> Trial | list[Trial]:
        """Give one trial, or a list of up to `n`.

        The list is shorter, or empty, if the method needs results first or the search is over.
        Asking for one trial raises RuntimeError in those cases.
        """
        trials: list[Trial] = []
        wanted = 1 if n is None else check_count("n", n)
        while len(trials) < wanted and (numbered := self._run.ask()) is not None:
            self._waiting[numbered.id] = numbered, time.perf_counter()
            problem, (candidate, sample) = self._run.problem, numbered.query
            x, seed = problem.space.decode(candidate.point), seed_of(sample, self._run.first_seed)
            fidelity = problem.fidelities.values[candidate.level]
            trials.append(Trial(numbered.id, x, seed, fidelity, numbered.rule))
        if n is not None:
            return trials
        if trials:
            return trials[0]
        if self._waiting:
            raise RuntimeError(
                f"{self._run.method.info.name} has nothing to ask until it is told the values of "
                f"trials {sorted(self._waiting)}. Tell them, or use ask(n), which may give fewer."
            )
        raise RuntimeError(f"The search is over. {self.result().message} Check `done` first.")

    def tell(self, trial: Trial | int, value: Any) -> None:
        """Report what a trial, or the trial with this id, returned; NaN if it failed."""
        number = trial.id if isinstance(trial, Trial) else trial
        if not isinstance(number, int):
            raise TypeError(f"tell needs a trial that ask gave, or its id, got {trial!r:.80}.")
        if number not in self._waiting:
            raise ValueError(f"Trial {number} has been told already, or was never asked.")
        numbered, asked_at = self._waiting[number]
        problem = self._run.problem
        if problem.curves and isinstance(value, Iterable) and getattr(value, "ndim", 1) != 0:
            outcome = Reports(numbered.rule).follow(value).outcome(time.perf_counter() - asked_at)
        else:
            seconds = time.perf_counter() - asked_at
            outcome = read_outcome(value, problem.returned, problem.structure.outer, seconds)
        self._run.tell(numbered, outcome)
        del self._waiting[number]

    def result(self) -> OptimizeResult:
        """Give the result so far, as `minimize` does. Asking may go on afterwards."""
        self._run.settle()
        return conclude(self._run)
