"""The method that "auto" chooses for a problem. See docs/methods.md."""

from dfo_tune.methods.base import Method, Problem
from dfo_tune.methods.catalog import (
    SNOWPAC,
    SPSA,
    AugmentedLagrangian,
    Bayes,
    Bilevel,
    CoKriging,
    CompositeTrustRegion,
    DirectMultisearch,
    ErrorModel,
    GaussNewton,
    GlobalPortfolio,
    LocalPortfolio,
    MirrorDescent,
    MixedMADS,
    MultiobjectivePortfolio,
    MultiobjectiveTrustRegion,
    NoisyGaussNewton,
    NoisyTrustRegion,
    OuterApproximation,
    PartiallySeparable,
    Pounders,
    SampleAverage,
    SparseTrustRegion,
    SQPTrustRegion,
    SuccessiveFidelities,
    SuccessiveHalving,
)
from dfo_tune.problem.spaces.convex import ConvexSpace, SimplexSpace
from dfo_tune.problem.structure.outer import Squares

_FEW_VARIABLES = 20  # Past this, steps against gradient estimates gain more than a model does.
# Budgets are in units of n + 1 evaluations, the price of one gradient.
_SURROGATE_BUDGET = 100  # From here on, a regression is as good as a surrogate, and far quicker.
_POLL_BUDGET = 25  # And from here on, a poll among integers is.
_FRONT_BUDGET = 15  # From here on, local models trace a front more finely than a surrogate does.
_FRONT_EVALUATIONS = 200  # That also takes this many evaluations in all.
_WHOLE_SUMS = 20  # With this many gradients of a whole finite sum, it can be solved exactly.
_USUAL_BUDGET = 1000


def _for_structure(problem: Problem) -> list[Method]:
    """List the methods that make use of the problem's structure, the best first."""
    structure = problem.structure
    if structure.nested:
        return [OuterApproximation() if structure.kind == "WorstCase" else Bilevel()]
    if not (structure.kind and problem.space.continuous):
        return []
    if problem.noisy:
        return [NoisyGaussNewton()]
    if structure.pairs is not None:
        return [SparseTrustRegion()]
    if not isinstance(structure.outer, Squares):
        return [PartiallySeparable(), CompositeTrustRegion()]
    return [Pounders() if problem.n <= _FEW_VARIABLES else GaussNewton()]


def _can_poll(problem: Problem) -> bool:
    """Say whether a local search among discrete values has a start and a large enough budget."""
    affordable = (problem.budget or 0) >= _POLL_BUDGET * (problem.n + 1)
    return bool(problem.starts) and affordable and not problem.noisy


def _suits_sqp(problem: Problem) -> bool:
    """Say whether there are cheap constraints along which real variables can slide."""
    ruled = problem.constraints.only(lambda rule: rule.quantified) and problem.space.real.any()
    return bool(ruled) and not SQPTrustRegion().objection(problem)


def _for_measured_constraints(problem: Problem) -> Method:
    few, gradients = problem.n <= _FEW_VARIABLES, (problem.budget or 0) / (problem.n + 1)
    short = problem.noisy and gradients < _SURROGATE_BUDGET
    unstarted = few and (short or not problem.starts)
    suits = problem.folded or not (problem.space.continuous or _can_poll(problem)) or unstarted
    if suits and not (Bayes.info.objection(problem) or problem.n_equalities):
        return Bayes()
    if problem.n_samples is None:
        return SNOWPAC() if few else AugmentedLagrangian()
    return AugmentedLagrangian() if SQPTrustRegion.info.objection(problem) else SQPTrustRegion()


def _for_fidelities(problem: Problem) -> Method:
    if problem.noisy or not problem.outputs.plain:
        return SuccessiveFidelities()
    local = problem.starts and problem.space.continuous
    method = ErrorModel() if local else CoKriging()
    return SuccessiveFidelities() if method.objection(problem) else method


def _for_fronts(problem: Problem) -> Method:
    smooth = problem.space.continuous and not problem.noisy
    methods = [Bayes(), MultiobjectiveTrustRegion(), DirectMultisearch()]
    if smooth and (problem.budget or 0) >= max(_FRONT_BUDGET * (problem.n + 1), _FRONT_EVALUATIONS):
        methods = [MultiobjectivePortfolio(), DirectMultisearch(), Bayes()]
    return next((each for each in methods if not each.objection(problem)), Bayes())


def choose(problem: Problem) -> Method:
    """Give the default method, which may still object to the problem."""
    if problem.curves and not Bayes.info.objection(problem):
        return Bayes()
    if problem.fidelities.cheapest and not SuccessiveFidelities().objection(problem):
        return _for_fidelities(problem)
    if problem.outputs.objectives > 1:
        return _for_fronts(problem)
    if problem.outputs.constraints:
        return _for_measured_constraints(problem)
    for method in _for_structure(problem):
        if problem.structure.nested or not method.objection(problem):
            return method
    surrogate_fits = not Bayes.info.objection(problem)
    gradients, few = (problem.budget or 0) / (problem.n + 1), problem.n <= _FEW_VARIABLES
    if not problem.space.continuous:
        if _can_poll(problem) and not MixedMADS.info.objection(problem):
            return SQPTrustRegion() if _suits_sqp(problem) else MixedMADS()
        return Bayes() if surrogate_fits else SuccessiveHalving()
    if problem.folded and surrogate_fits and not isinstance(problem.space, ConvexSpace):
        return Bayes()
    if problem.folded and (gradients or _USUAL_BUDGET) >= _WHOLE_SUMS * (problem.n_samples or 1):
        return SampleAverage()
    short = problem.noisy and gradients < _SURROGATE_BUDGET
    if not (problem.noisy or problem.starts or GlobalPortfolio.info.objection(problem)):
        return GlobalPortfolio()
    if few and surrogate_fits and (short or not problem.starts):
        return Bayes()
    if not problem.noisy:
        return SQPTrustRegion() if _suits_sqp(problem) else LocalPortfolio()
    if few:
        return NoisyTrustRegion()
    return MirrorDescent() if isinstance(problem.space, SimplexSpace) else SPSA()
