"""The public names that need no machine-learning library."""

from dfo_tune.fitting import least_squares
from dfo_tune.functional import minimize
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
from dfo_tune.methods.randomized.ars import ARS
from dfo_tune.methods.randomized.cma_es import CMAES
from dfo_tune.methods.randomized.gaussian_smoothing import GaussianSmoothing
from dfo_tune.methods.randomized.probabilistic_descent import ProbabilisticDescent
from dfo_tune.methods.randomized.random_search import RandomSearch
from dfo_tune.methods.randomized.random_trust_region import RandomTrustRegion
from dfo_tune.methods.randomized.three_points import ThreePoints
from dfo_tune.methods.registry import list_methods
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
from dfo_tune.optimizer import Optimizer
from dfo_tune.problem.dimensions import Choice, Float, Int
from dfo_tune.problem.kinds import MeasuredConstraint, Relaxable
from dfo_tune.problem.sets import Ball, ConvexSet, ProbabilitySimplex
from dfo_tune.problem.structures import (
    Composite,
    Elements,
    InnerProblem,
    Residuals,
    SparseHessian,
    WorstCase,
)
from dfo_tune.scipy_interface import scipy_method

__all__ = [
    "ARS",
    "ASTRODF",
    "BFO",
    "CMAES",
    "DFSANE",
    "DIRECT",
    "FDLBFGS",
    "GLODS",
    "GPS",
    "HOO",
    "MADS",
    "MCS",
    "QNSTOP",
    "RSGF",
    "SIDPSM",
    "SNOBFIT",
    "SNOWPAC",
    "SOO",
    "SPSA",
    "STARS",
    "STORM",
    "STRONG",
    "SVRG",
    "UCB",
    "AcceleratedMirrorDescent",
    "AcceleratedSmoothing",
    "Ascent",
    "AsyncPatternSearch",
    "AugmentedLagrangian",
    "Ball",
    "BanditEllipsoid",
    "Bayes",
    "BiMADS",
    "Bilevel",
    "BoxComplex",
    "Choice",
    "CoKriging",
    "Composite",
    "CompositeTrustRegion",
    "ConvexInteger",
    "ConvexSet",
    "CoordinateSearch",
    "CubicRegularization",
    "DirectMultisearch",
    "DiscreteGradient",
    "Elements",
    "ErrorModel",
    "Exp3",
    "Expedition",
    "ExtremeBarrier",
    "Filter",
    "Float",
    "FrankWolfe",
    "GaussNewton",
    "GaussianSmoothing",
    "GradientSampling",
    "HitAndRun",
    "HookeJeeves",
    "Hyperband",
    "ImplicitFiltering",
    "InexactRestoration",
    "InnerProblem",
    "InnerTrustRegion",
    "Int",
    "IntegerLineSearch",
    "KieferWolfowitz",
    "LevenbergMarquardt",
    "LineSearch",
    "LinearGSS",
    "LinearModels",
    "LinearTrustRegion",
    "LinearUCB",
    "ManifoldSampling",
    "MeasuredConstraint",
    "MirrorDescent",
    "MixedMADS",
    "Multidirectional",
    "Multilevel",
    "MultiobjectiveImplicitFiltering",
    "MultiobjectivePortfolio",
    "MultiobjectiveTrustRegion",
    "Multistart",
    "NelderMead",
    "NoisyGaussNewton",
    "NoisyTrustRegion",
    "OnePoint",
    "Optimizer",
    "OuterApproximation",
    "PartiallySeparable",
    "Penalty",
    "Pounders",
    "PrecisionControl",
    "ProbabilisticDescent",
    "ProbabilitySimplex",
    "ProgressiveBarrier",
    "RBFSurrogate",
    "RBFTrustRegion",
    "Racing",
    "RandomPursuit",
    "RandomSearch",
    "RandomTrustRegion",
    "RankingSelection",
    "Relaxable",
    "Relay",
    "Residuals",
    "SQPTrustRegion",
    "SampleAverage",
    "Simplex",
    "Smoothing",
    "SparseGradient",
    "SparseHessian",
    "SparseTrustRegion",
    "StoSOO",
    "StochasticDirectSearch",
    "StochasticImplicitFiltering",
    "StochasticLineSearch",
    "StochasticNelderMead",
    "SubspaceMADS",
    "SuccessiveHalving",
    "Thompson",
    "ThreePoints",
    "TrustRegion",
    "Wedge",
    "WorstCase",
    "Zooming",
    "least_squares",
    "list_methods",
    "minimize",
    "scipy_method",
]
