"""The one list of methods, in the survey's order. A new method takes one line here.

`list_methods`, `method=`, the package's exports, the contract tests and the reference all read it.
"""
# ruff: noqa: I001

from dfo_tune.methods.direct.simplex import Simplex as Simplex
from dfo_tune.methods.direct.nelder_mead import NelderMead as NelderMead
from dfo_tune.methods.direct.multidirectional import Multidirectional as Multidirectional
from dfo_tune.methods.direct.coordinate_search import CoordinateSearch as CoordinateSearch
from dfo_tune.methods.direct.hooke_jeeves import HookeJeeves as HookeJeeves
from dfo_tune.methods.direct.gps import GPS as GPS
from dfo_tune.methods.direct.mads import MADS as MADS
from dfo_tune.methods.direct.sid_psm import SIDPSM as SIDPSM
from dfo_tune.methods.direct.async_pattern_search import AsyncPatternSearch as AsyncPatternSearch
from dfo_tune.methods.model_based.trust_region import TrustRegion as TrustRegion
from dfo_tune.methods.model_based.rbf_trust_region import RBFTrustRegion as RBFTrustRegion
from dfo_tune.methods.model_based.wedge import Wedge as Wedge
from dfo_tune.methods.hybrid.fd_lbfgs import FDLBFGS as FDLBFGS
from dfo_tune.methods.hybrid.implicit_filtering import ImplicitFiltering as ImplicitFiltering
from dfo_tune.methods.hybrid.cubic_regularization import CubicRegularization as CubicRegularization
from dfo_tune.methods.hybrid.line_search import LineSearch as LineSearch
from dfo_tune.methods.hybrid.gradient_sampling import GradientSampling as GradientSampling
from dfo_tune.methods.hybrid.discrete_gradient import DiscreteGradient as DiscreteGradient
from dfo_tune.methods.portfolios.local_portfolio import LocalPortfolio as LocalPortfolio
from dfo_tune.methods.randomized.random_search import RandomSearch as RandomSearch
from dfo_tune.methods.randomized.gaussian_smoothing import GaussianSmoothing as GaussianSmoothing
from dfo_tune.methods.randomized.probabilistic_descent import (
    ProbabilisticDescent as ProbabilisticDescent,
)
from dfo_tune.methods.randomized.three_points import ThreePoints as ThreePoints
from dfo_tune.methods.randomized.random_trust_region import RandomTrustRegion as RandomTrustRegion
from dfo_tune.methods.randomized.cma_es import CMAES as CMAES
from dfo_tune.methods.randomized.ars import ARS as ARS
from dfo_tune.methods.convex.accelerated_smoothing import (
    AcceleratedSmoothing as AcceleratedSmoothing,
)
from dfo_tune.methods.convex.random_pursuit import RandomPursuit as RandomPursuit
from dfo_tune.methods.convex.one_point import OnePoint as OnePoint
from dfo_tune.methods.convex.mirror_descent import MirrorDescent as MirrorDescent
from dfo_tune.methods.convex.accelerated_mirror_descent import (
    AcceleratedMirrorDescent as AcceleratedMirrorDescent,
)
from dfo_tune.methods.convex.stars import STARS as STARS
from dfo_tune.methods.convex.bandit_ellipsoid import BanditEllipsoid as BanditEllipsoid
from dfo_tune.methods.convex.hit_and_run import HitAndRun as HitAndRun
from dfo_tune.methods.convex.sparse_gradient import SparseGradient as SparseGradient
from dfo_tune.methods.convex.rsgf import RSGF as RSGF
from dfo_tune.methods.convex.frank_wolfe import FrankWolfe as FrankWolfe
from dfo_tune.methods.convex.svrg import SVRG as SVRG
from dfo_tune.methods.bandit.ucb import UCB as UCB
from dfo_tune.methods.bandit.thompson import Thompson as Thompson
from dfo_tune.methods.bandit.exp3 import Exp3 as Exp3
from dfo_tune.methods.bandit.linear_ucb import LinearUCB as LinearUCB
from dfo_tune.methods.bandit.racing import Racing as Racing
from dfo_tune.methods.bandit.successive_halving import SuccessiveHalving as SuccessiveHalving
from dfo_tune.methods.bandit.hyperband import Hyperband as Hyperband
from dfo_tune.methods.bandit.zooming import Zooming as Zooming
from dfo_tune.methods.bandit.hoo import HOO as HOO
from dfo_tune.methods.bandit.stosoo import StoSOO as StoSOO
from dfo_tune.methods.stochastic.kiefer_wolfowitz import KieferWolfowitz as KieferWolfowitz
from dfo_tune.methods.stochastic.spsa import SPSA as SPSA
from dfo_tune.methods.wrappers.sample_average import SampleAverage as SampleAverage
from dfo_tune.methods.stochastic.nelder_mead import StochasticNelderMead as StochasticNelderMead
from dfo_tune.methods.stochastic.ranking_selection import RankingSelection as RankingSelection
from dfo_tune.methods.stochastic.direct_search import (
    StochasticDirectSearch as StochasticDirectSearch,
)
from dfo_tune.methods.stochastic.implicit_filtering import (
    StochasticImplicitFiltering as StochasticImplicitFiltering,
)
from dfo_tune.methods.stochastic.line_search import StochasticLineSearch as StochasticLineSearch
from dfo_tune.methods.stochastic.storm import STORM as STORM
from dfo_tune.methods.stochastic.astro_df import ASTRODF as ASTRODF
from dfo_tune.methods.stochastic.strong import STRONG as STRONG
from dfo_tune.methods.stochastic.qnstop import QNSTOP as QNSTOP
from dfo_tune.methods.stochastic.noisy_trust_region import NoisyTrustRegion as NoisyTrustRegion
from dfo_tune.methods.structured.gauss_newton import GaussNewton as GaussNewton
from dfo_tune.methods.structured.pounders import Pounders as Pounders
from dfo_tune.methods.structured.levenberg_marquardt import LevenbergMarquardt as LevenbergMarquardt
from dfo_tune.methods.structured.df_sane import DFSANE as DFSANE
from dfo_tune.methods.structured.noisy_gauss_newton import NoisyGaussNewton as NoisyGaussNewton
from dfo_tune.methods.structured.sparse_trust_region import SparseTrustRegion as SparseTrustRegion
from dfo_tune.methods.structured.partially_separable import PartiallySeparable as PartiallySeparable
from dfo_tune.methods.structured.composite_trust_region import (
    CompositeTrustRegion as CompositeTrustRegion,
)
from dfo_tune.methods.structured.manifold_sampling import ManifoldSampling as ManifoldSampling
from dfo_tune.methods.structured.smoothing import Smoothing as Smoothing
from dfo_tune.methods.structured.outer_approximation import OuterApproximation as OuterApproximation
from dfo_tune.methods.structured.bilevel import Bilevel as Bilevel
from dfo_tune.methods.wrappers.penalty import Penalty as Penalty
from dfo_tune.methods.wrappers.augmented_lagrangian import (
    AugmentedLagrangian as AugmentedLagrangian,
)
from dfo_tune.methods.wrappers.inexact_restoration import InexactRestoration as InexactRestoration
from dfo_tune.methods.wrappers.filtering import Filter as Filter
from dfo_tune.methods.wrappers.extreme_barrier import ExtremeBarrier as ExtremeBarrier
from dfo_tune.methods.constrained.progressive_barrier import (
    ProgressiveBarrier as ProgressiveBarrier,
)
from dfo_tune.methods.constrained.linear_gss import LinearGSS as LinearGSS
from dfo_tune.methods.constrained.linear_trust_region import LinearTrustRegion as LinearTrustRegion
from dfo_tune.methods.constrained.linear_models import LinearModels as LinearModels
from dfo_tune.methods.constrained.sqp_trust_region import SQPTrustRegion as SQPTrustRegion
from dfo_tune.methods.constrained.inner_trust_region import InnerTrustRegion as InnerTrustRegion
from dfo_tune.methods.constrained.box_complex import BoxComplex as BoxComplex
from dfo_tune.methods.constrained.snowpac import SNOWPAC as SNOWPAC
from dfo_tune.methods.discrete.mixed_mads import MixedMADS as MixedMADS
from dfo_tune.methods.discrete.bfo import BFO as BFO
from dfo_tune.methods.discrete.integer_line_search import IntegerLineSearch as IntegerLineSearch
from dfo_tune.methods.discrete.convex_integer import ConvexInteger as ConvexInteger
from dfo_tune.methods.bayesian.bayes import Bayes as Bayes
from dfo_tune.methods.global_search.rbf_surrogate import RBFSurrogate as RBFSurrogate
from dfo_tune.methods.global_search.multistart import Multistart as Multistart
from dfo_tune.methods.global_search.glods import GLODS as GLODS
from dfo_tune.methods.global_search.subspace_mads import SubspaceMADS as SubspaceMADS
from dfo_tune.methods.global_search.snobfit import SNOBFIT as SNOBFIT
from dfo_tune.methods.global_search.direct import DIRECT as DIRECT
from dfo_tune.methods.global_search.mcs import MCS as MCS
from dfo_tune.methods.global_search.soo import SOO as SOO
from dfo_tune.methods.portfolios.global_portfolio import GlobalPortfolio as GlobalPortfolio
from dfo_tune.methods.multiobjective.bimads import BiMADS as BiMADS
from dfo_tune.methods.multiobjective.direct_multisearch import (
    DirectMultisearch as DirectMultisearch,
)
from dfo_tune.methods.multiobjective.trust_region import (
    MultiobjectiveTrustRegion as MultiobjectiveTrustRegion,
)
from dfo_tune.methods.multiobjective.implicit_filtering import (
    MultiobjectiveImplicitFiltering as MultiobjectiveImplicitFiltering,
)
from dfo_tune.methods.multiobjective.portfolio import (
    MultiobjectivePortfolio as MultiobjectivePortfolio,
)
from dfo_tune.methods.multifidelity.precision_control import PrecisionControl as PrecisionControl
from dfo_tune.methods.multifidelity.multilevel import Multilevel as Multilevel
from dfo_tune.methods.multifidelity.error_model import ErrorModel as ErrorModel
from dfo_tune.methods.multifidelity.co_kriging import CoKriging as CoKriging
from dfo_tune.methods.portfolios.successive_fidelities import (
    SuccessiveFidelities as SuccessiveFidelities,
)
