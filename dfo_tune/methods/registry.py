"""The methods by name, and the choice that "auto" makes among them."""

from dfo_tune.checks import unknown_name
from dfo_tune.methods.bandit.exp3 import Exp3
from dfo_tune.methods.bandit.hoo import HOO
from dfo_tune.methods.bandit.hyperband import Hyperband
from dfo_tune.methods.bandit.linear_ucb import LinearUCB
from dfo_tune.methods.bandit.racing import Racing
from dfo_tune.methods.bandit.stosoo import StoSOO
from dfo_tune.methods.bandit.successive_halving import SuccessiveHalving
from dfo_tune.methods.bandit.thompson import Thompson
from dfo_tune.methods.bandit.ucb import UCB
from dfo_tune.methods.bandit.zooming import Zooming
from dfo_tune.methods.constrained.augmented_lagrangian import AugmentedLagrangian
from dfo_tune.methods.constrained.barriers import ExtremeBarrier, ProgressiveBarrier
from dfo_tune.methods.constrained.bfo import BFO
from dfo_tune.methods.constrained.box_complex import BoxComplex
from dfo_tune.methods.constrained.convex_integer import ConvexInteger
from dfo_tune.methods.constrained.filtering import Filter
from dfo_tune.methods.constrained.inexact_restoration import InexactRestoration
from dfo_tune.methods.constrained.inner_trust_region import InnerTrustRegion
from dfo_tune.methods.constrained.integer_line_search import IntegerLineSearch
from dfo_tune.methods.constrained.linear_gss import LinearGSS
from dfo_tune.methods.constrained.linear_models import LinearModels
from dfo_tune.methods.constrained.linear_trust_region import LinearTrustRegion
from dfo_tune.methods.constrained.mixed_mads import MixedMADS
from dfo_tune.methods.constrained.penalty import Penalty
from dfo_tune.methods.constrained.snowpac import SNOWPAC
from dfo_tune.methods.constrained.sqp_trust_region import SQPTrustRegion
from dfo_tune.methods.convex.accelerated_mirror_descent import AcceleratedMirrorDescent
from dfo_tune.methods.convex.accelerated_smoothing import AcceleratedSmoothing
from dfo_tune.methods.convex.bandit_ellipsoid import BanditEllipsoid
from dfo_tune.methods.convex.frank_wolfe import FrankWolfe
from dfo_tune.methods.convex.hit_and_run import HitAndRun
from dfo_tune.methods.convex.mirror_descent import MirrorDescent
from dfo_tune.methods.convex.one_point import OnePoint
from dfo_tune.methods.convex.random_pursuit import RandomPursuit
from dfo_tune.methods.convex.rsgf import RSGF
from dfo_tune.methods.convex.sparse_gradient import SparseGradient
from dfo_tune.methods.convex.stars import STARS
from dfo_tune.methods.convex.svrg import SVRG
from dfo_tune.methods.direct.async_pattern_search import AsyncPatternSearch
from dfo_tune.methods.direct.coordinate_search import CoordinateSearch
from dfo_tune.methods.direct.gps import GPS
from dfo_tune.methods.direct.hooke_jeeves import HookeJeeves
from dfo_tune.methods.direct.mads import MADS
from dfo_tune.methods.direct.multidirectional import Multidirectional
from dfo_tune.methods.direct.nelder_mead import NelderMead
from dfo_tune.methods.direct.sid_psm import SIDPSM
from dfo_tune.methods.direct.simplex import Simplex
from dfo_tune.methods.global_search.bayes import Bayes
from dfo_tune.methods.global_search.direct import DIRECT
from dfo_tune.methods.global_search.expedition import Expedition
from dfo_tune.methods.global_search.glods import GLODS
from dfo_tune.methods.global_search.mcs import MCS
from dfo_tune.methods.global_search.multistart import Multistart
from dfo_tune.methods.global_search.rbf_surrogate import RBFSurrogate
from dfo_tune.methods.global_search.snobfit import SNOBFIT
from dfo_tune.methods.global_search.soo import SOO
from dfo_tune.methods.global_search.subspace_mads import SubspaceMADS
from dfo_tune.methods.hybrid.cubic_regularization import CubicRegularization
from dfo_tune.methods.hybrid.discrete_gradient import DiscreteGradient
from dfo_tune.methods.hybrid.fd_lbfgs import FDLBFGS
from dfo_tune.methods.hybrid.gradient_sampling import GradientSampling
from dfo_tune.methods.hybrid.implicit_filtering import ImplicitFiltering
from dfo_tune.methods.hybrid.line_search import LineSearch
from dfo_tune.methods.hybrid.relay import Relay
from dfo_tune.methods.model_based.rbf_trust_region import RBFTrustRegion
from dfo_tune.methods.model_based.trust_region import TrustRegion
from dfo_tune.methods.model_based.wedge import Wedge
from dfo_tune.methods.multifidelity.ascent import Ascent
from dfo_tune.methods.multifidelity.co_kriging import CoKriging
from dfo_tune.methods.multifidelity.error_model import ErrorModel
from dfo_tune.methods.multifidelity.multilevel import Multilevel
from dfo_tune.methods.multifidelity.precision_control import PrecisionControl
from dfo_tune.methods.multiobjective.bimads import BiMADS
from dfo_tune.methods.multiobjective.direct_multisearch import DirectMultisearch
from dfo_tune.methods.multiobjective.implicit_filtering import MultiobjectiveImplicitFiltering
from dfo_tune.methods.multiobjective.portfolio import MultiobjectivePortfolio
from dfo_tune.methods.multiobjective.trust_region import MultiobjectiveTrustRegion
from dfo_tune.methods.protocol import Method, MethodInfo
from dfo_tune.methods.randomized.ars import ARS
from dfo_tune.methods.randomized.cma_es import CMAES
from dfo_tune.methods.randomized.gaussian_smoothing import GaussianSmoothing
from dfo_tune.methods.randomized.probabilistic_descent import ProbabilisticDescent
from dfo_tune.methods.randomized.random_search import RandomSearch
from dfo_tune.methods.randomized.random_trust_region import RandomTrustRegion
from dfo_tune.methods.randomized.three_points import ThreePoints
from dfo_tune.methods.stochastic.astro_df import ASTRODF
from dfo_tune.methods.stochastic.direct_search import StochasticDirectSearch
from dfo_tune.methods.stochastic.implicit_filtering import StochasticImplicitFiltering
from dfo_tune.methods.stochastic.kiefer_wolfowitz import KieferWolfowitz
from dfo_tune.methods.stochastic.line_search import StochasticLineSearch
from dfo_tune.methods.stochastic.nelder_mead import StochasticNelderMead
from dfo_tune.methods.stochastic.noisy_trust_region import NoisyTrustRegion
from dfo_tune.methods.stochastic.qnstop import QNSTOP
from dfo_tune.methods.stochastic.ranking_selection import RankingSelection
from dfo_tune.methods.stochastic.sample_average import SampleAverage
from dfo_tune.methods.stochastic.spsa import SPSA
from dfo_tune.methods.stochastic.storm import STORM
from dfo_tune.methods.stochastic.strong import STRONG
from dfo_tune.methods.structured.bilevel import Bilevel
from dfo_tune.methods.structured.composite_trust_region import CompositeTrustRegion
from dfo_tune.methods.structured.df_sane import DFSANE
from dfo_tune.methods.structured.gauss_newton import GaussNewton
from dfo_tune.methods.structured.levenberg_marquardt import LevenbergMarquardt
from dfo_tune.methods.structured.manifold_sampling import ManifoldSampling
from dfo_tune.methods.structured.noisy_gauss_newton import NoisyGaussNewton
from dfo_tune.methods.structured.outer_approximation import OuterApproximation
from dfo_tune.methods.structured.partially_separable import PartiallySeparable
from dfo_tune.methods.structured.pounders import Pounders
from dfo_tune.methods.structured.smoothing import Smoothing
from dfo_tune.methods.structured.sparse_trust_region import SparseTrustRegion
from dfo_tune.problem.convex import ConvexSpace, SimplexSpace
from dfo_tune.problem.outer import Squares
from dfo_tune.problem.problem import Problem

_FAMILIES: list[list[type[Method]]] = [
    [Simplex, NelderMead, Multidirectional, CoordinateSearch, HookeJeeves],
    [GPS, MADS, SIDPSM, AsyncPatternSearch],
    [TrustRegion, RBFTrustRegion, Wedge],
    [FDLBFGS, ImplicitFiltering, CubicRegularization, LineSearch],
    [GradientSampling, DiscreteGradient, Relay],
    [RandomSearch, GaussianSmoothing, ProbabilisticDescent, ThreePoints, RandomTrustRegion],
    [CMAES, ARS],
    [AcceleratedSmoothing, RandomPursuit, OnePoint, MirrorDescent, AcceleratedMirrorDescent, STARS],
    [BanditEllipsoid, HitAndRun, SparseGradient, RSGF, FrankWolfe, SVRG],
    [UCB, Thompson, Exp3, LinearUCB, Racing, SuccessiveHalving, Hyperband, Zooming, HOO, StoSOO],
    [KieferWolfowitz, SPSA, SampleAverage, StochasticNelderMead, RankingSelection],
    [StochasticDirectSearch, StochasticImplicitFiltering, StochasticLineSearch],
    [STORM, ASTRODF, STRONG, QNSTOP, NoisyTrustRegion],
    [GaussNewton, Pounders],
    [LevenbergMarquardt, DFSANE, NoisyGaussNewton],
    [SparseTrustRegion, PartiallySeparable],
    [CompositeTrustRegion, ManifoldSampling],
    [Smoothing, OuterApproximation, Bilevel],
    [Penalty, AugmentedLagrangian, InexactRestoration, Filter, ExtremeBarrier, ProgressiveBarrier],
    [LinearGSS, LinearTrustRegion, LinearModels, SQPTrustRegion, InnerTrustRegion, BoxComplex],
    [SNOWPAC, MixedMADS, BFO, IntegerLineSearch, ConvexInteger],
    [Bayes, RBFSurrogate, Multistart, GLODS, SubspaceMADS, SNOBFIT, DIRECT, MCS, SOO, Expedition],
    [BiMADS, DirectMultisearch, MultiobjectiveTrustRegion, MultiobjectiveImplicitFiltering],
    [MultiobjectivePortfolio],
    [PrecisionControl, Multilevel, ErrorModel, CoKriging, Ascent],
]
METHODS = {method.info.name: method for row in _FAMILIES for method in row}

_SUGGESTIONS = 3
_FAMILIAR = dict.fromkeys(["nelder-mead", "cma-es", "spsa", "bayes"])
_KNOWN_ELSEWHERE = {
    **dict.fromkeys(["bfgs", "cg", "l-bfgs-b", "lbfgs", "tnc"], "fd-lbfgs"),
    **dict.fromkeys(["bobyqa", "newuoa"], "trust-region"),
    **dict.fromkeys(["cobyqa", "slsqp", "trust-constr"], "sqp-trust-region"),
    **dict.fromkeys(["gp", "tpe"], "bayes"),
    **dict.fromkeys(["lm", "trf", "dogbox"], "levenberg-marquardt"),
    "cobyla": "linear-models",
    "differential_evolution": "cma-es",
    "powell": "line-search",
}

_FEW_VARIABLES = 20  # Past this, steps against gradient estimates gain more than a model does.
# Budgets are in units of n + 1 evaluations, the price of one gradient.
_SURROGATE_BUDGET = 100  # From here on, a regression is as good as a surrogate, and far quicker.
_POLL_BUDGET = 25  # And from here on, a poll among integers is.
_FRONT_BUDGET = 15  # From here on, local models trace a front more finely than a surrogate does.
_FRONT_EVALUATIONS = 200  # That also takes this many evaluations in all.
_WHOLE_SUMS = 20  # With this many gradients of a whole finite sum, it can be solved exactly.
_USUAL_BUDGET = 1000


def list_methods() -> list[MethodInfo]:
    """List the methods, each with its name, its family and what it can handle.

    Examples
    --------
    >>> [method.name for method in list_methods() if method.family == "model_based"]
    ['trust-region', 'rbf-trust-region', 'wedge']
    """
    return [method.info for method in METHODS.values()]


def find_method(method: str | Method, others: tuple[str, ...] = ()) -> Method | None:
    """Give the method object for a `method=` argument, or None for "auto".

    `others` are the caller's own names, which an error may suggest.
    """
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or an object such as Bayes(), got {method!r}.")
    name = method.lower()
    if name != "auto" and name not in METHODS:
        if (ours := _KNOWN_ELSEWHERE.get(name)) is not None:
            raise ValueError(f"Unknown method {method!r}. The nearest to it here is {ours!r}.")
        names = ["auto", *others, *_FAMILIAR | METHODS]
        raise unknown_name("method", method, names, "list_methods() gives them all.")
    return None if name == "auto" else METHODS[name]()


def resolve_method(method: str | Method, problem: Problem) -> Method:
    """Give the method that will run, or raise ValueError if it cannot solve the problem."""
    method = find_method(method) or _choose(problem)
    method.check()
    if objection := method.objection(problem):
        raise ValueError(f"{method.info.name} {objection}. {_suggest(method, problem)}")
    return method


def _suggest(unable: Method, problem: Problem) -> str:
    """Name a few methods that can solve a problem: variants of the unable one, or familiar ones."""
    able = [name for name in _FAMILIAR | METHODS if not METHODS[name]().objection(problem)]
    able.sort(key=lambda name: problem.noisy and not METHODS[name].info.noise)
    able.sort(key=lambda name: not name.endswith(f"-{unable.info.name}"))
    if not able:
        return "No other method can solve it."
    if (choice := _choose(problem)).objection(problem):
        return f"Try {', '.join(able[:_SUGGESTIONS])}."
    others = ", ".join([name for name in able if name != choice.info.name][:_SUGGESTIONS])
    return f"method='auto' would use {choice.info.name}." + (others and f" Or try {others}.")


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


def _for_measured_constraints(problem: Problem) -> Method:
    few, gradients = problem.n <= _FEW_VARIABLES, (problem.budget or 0) / (problem.n + 1)
    short = problem.noisy and gradients < _SURROGATE_BUDGET
    unstarted = few and (short or not problem.starts)
    suits = problem.folded or not problem.space.continuous or unstarted
    if suits and not (Bayes.info.objection(problem) or problem.n_equalities):
        return Bayes()
    if problem.n_samples is None:
        return SNOWPAC() if few else AugmentedLagrangian()
    fits = problem.space.continuous and not SQPTrustRegion.info.objection(problem)
    return SQPTrustRegion() if fits else AugmentedLagrangian()


def _for_fidelities(problem: Problem) -> Method:
    if problem.noisy or not problem.outputs.plain:
        return Ascent()
    local = problem.starts and problem.space.continuous
    method = ErrorModel() if local else CoKriging()
    return Ascent() if method.objection(problem) else method


def _for_fronts(problem: Problem) -> Method:
    smooth = problem.space.continuous and not problem.noisy
    methods = [Bayes(), MultiobjectiveTrustRegion(), DirectMultisearch()]
    if smooth and (problem.budget or 0) >= max(_FRONT_BUDGET * (problem.n + 1), _FRONT_EVALUATIONS):
        methods = [MultiobjectivePortfolio(), DirectMultisearch(), Bayes()]
    return next((each for each in methods if not each.objection(problem)), Bayes())


def _choose(problem: Problem) -> Method:
    if problem.fidelities.cheapest and not Ascent().objection(problem):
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
        pollable = problem.starts and not (problem.noisy or MixedMADS.info.objection(problem))
        if pollable and gradients >= _POLL_BUDGET:
            return MixedMADS()
        return Bayes() if surrogate_fits else SuccessiveHalving()
    if problem.folded and surrogate_fits and not isinstance(problem.space, ConvexSpace):
        return Bayes()
    if problem.folded and (gradients or _USUAL_BUDGET) >= _WHOLE_SUMS * (problem.n_samples or 1):
        return SampleAverage()
    short = problem.noisy and gradients < _SURROGATE_BUDGET
    if not (problem.noisy or problem.starts or Expedition.info.objection(problem)):
        return Expedition()
    if few and surrogate_fits and (short or not problem.starts):
        return Bayes()
    if not problem.noisy:
        quantified = problem.constraints.only(lambda rule: rule.quantified)
        return (
            SQPTrustRegion() if quantified and not SQPTrustRegion().objection(problem) else Relay()
        )
    if few:
        return NoisyTrustRegion()
    return MirrorDescent() if isinstance(problem.space, SimplexSpace) else SPSA()
