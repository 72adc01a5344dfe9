"""Sample-average approximation, in its retrospective form (survey section 6.1)."""

from dataclasses import dataclass, replace

from numpy.random import Generator

from dfo_tune.methods.base import Algorithm, Method, MethodInfo, Problem, Steps
from dfo_tune.methods.parts.noisy_multistart import Restarting
from dfo_tune.methods.parts.retrospective import retrospect
from dfo_tune.methods.parts.stages import check_wrapped
from dfo_tune.methods.portfolios.local_portfolio import LocalPortfolio


@dataclass
class SampleAverage(Restarting):
    """Minimize the mean over a few samples with a method for no noise, then over twice as many.

    With seeds, each such mean is as smooth as the objective. The error falls as the root of the
    sample, and on a finite sum it falls to zero.

    Unlike the published sequences, the sample grows only after a stage without a confirmed gain.
    While noise drowns a stencil's means, parabolas through a wider one stand in for the method. In
    a long run under skewed noise, replicated differences may take over to find the least mean.

    Parameters
    ----------
    method : method object, optional
        A local method for objectives without noise, such as `MADS()`. The default is
        `LocalPortfolio()`.

    References
    ----------
    Pasupathy (2010), "On choosing parameters in retrospective-approximation algorithms for
    stochastic root finding and simulation optimization". Survey section 6.1. Also known as SAA,
    sample-path optimization or retrospective approximation.
    """

    info = MethodInfo("sample-average", "stochastic", noise=True)

    method: Method | None = None

    def check(self) -> None:
        check_wrapped(self.info.name, self._inner())

    def objection(self, problem: Problem) -> str | None:
        plain = replace(problem, noise="none", n_samples=1)
        return super().objection(problem) or self._inner().objection(plain)

    def run(self, problem: Problem, rng: Generator) -> Steps[str]:
        inner = self._inner()
        assert isinstance(inner, Algorithm)
        return retrospect(inner, problem, rng)

    def _inner(self) -> Method:
        return LocalPortfolio() if self.method is None else self.method
