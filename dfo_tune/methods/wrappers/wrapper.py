"""Running any method in stages, each on a merit function of the loss and the constraints."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, Method, MethodInfo, Problem, Steps
from dfo_tune.methods.base.endings import CONVERGED, DIVERGED
from dfo_tune.methods.discrete.mixed_mads import MixedMADS
from dfo_tune.methods.model_based.trust_region import TrustRegion
from dfo_tune.methods.parts.descent import diverged
from dfo_tune.methods.parts.local import StepOptions, first_step
from dfo_tune.methods.parts.stages import check_inner, staged
from dfo_tune.methods.portfolios.local_portfolio import LocalPortfolio
from dfo_tune.methods.stochastic.noisy_trust_region import NoisyTrustRegion
from dfo_tune.methods.stochastic.spsa import SPSA
from dfo_tune.methods.wrappers.merit_stages import MeritStages

_FEW_VARIABLES = 20


def wrapper_info(name: str) -> MethodInfo:
    return MethodInfo(name, "constrained", noise=True, measured_constraints=True, relaxes=True)


@dataclass(kw_only=True)
class Wrapper(StepOptions, Algorithm):
    """A way to treat measured and `Relaxable` constraints, around a method that knows of none."""

    usual: ClassVar[type[Algorithm]] = TrustRegion  # In few real variables, without noise.

    method: Method | None = None

    @abstractmethod
    def rounds(self, stages: MeritStages) -> Steps[None]:
        """Go on for as long as `stages.going()`."""

    def check(self) -> None:
        super().check()
        check_inner(self.method, self.info.name)

    def objection(self, problem: Problem) -> str | None:
        inner = self._inner(problem)
        theirs = inner.objection(problem.bare(problem.space.lower))
        return super().objection(problem) or (theirs and f"wraps {inner.info.name}, which {theirs}")

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        inner, step = self._inner(problem), first_step(self.step, problem.space)
        if not problem.outputs.constraints:
            return (
                yield from (inner if self.method else staged(inner, self.step, self.tolerance)).run(
                    problem, rng
                )
            )
        stages = MeritStages(problem, inner, step, self.tolerance, rng)
        yield from stages.open()
        yield from self.rounds(stages)
        return DIVERGED if diverged(stages.x) else CONVERGED

    def _inner(self, problem: Problem) -> Algorithm:
        few = problem.n <= _FEW_VARIABLES
        if isinstance(self.method, Algorithm):
            return self.method
        if problem.n_samples is None:
            return NoisyTrustRegion() if few else SPSA()
        if not few:
            return LocalPortfolio()
        return self.usual() if problem.space.continuous else MixedMADS()
