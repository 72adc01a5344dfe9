"""The classes that pickles from earlier releases name, and that have moved since.

A pickle names each class by its module. Those in tests/samples name the ones below, and no others
that have moved. The 0.1.0 `AttackResult` needs more than a new path, and has `dfo_tune_torch`.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each former module, with the one that now holds its classes, and their former names.
MOVED = {
    "dfo_tune.problem.axes": (".problem.spaces.axes", "FloatAxis IntAxis ListAxis _Scale"),
    "dfo_tune.problem.box": (".problem.spaces.box", "Box"),
    "dfo_tune.problem.constraints": (".problem.constraints.algebraic", "Constraints"),
    "dfo_tune.problem.convex": (".problem.spaces.convex", "BallSpace ProjectedSpace SimplexSpace"),
    "dfo_tune.problem.dimensions": (".problem.spaces.dimensions", "Choice Float Int"),
    "dfo_tune.problem.distributions": (".problem.spaces.distributions", "_QuantileAxis"),
    "dfo_tune.problem.kinds": (".problem.constraints.kinds", "MeasuredConstraint"),
    "dfo_tune.problem.nesting": (".problem.nested_space", "NestedSpace Pair"),
    "dfo_tune.problem.parameters": (".problem.spaces.parameters", "ParameterSpace _Parameter"),
    "dfo_tune.problem.rules": (".problem.constraints.rules", "Rule Sides"),
    "dfo_tune.methods.ledger": (".methods.base.evaluations", "Outcome"),
    "dfo_tune.methods.constrained.augmented_lagrangian": ("dfo_tune", "AugmentedLagrangian"),
    "dfo_tune.methods.constrained.barriers": ("dfo_tune", "ExtremeBarrier ProgressiveBarrier"),
    "dfo_tune.methods.constrained.bfo": ("dfo_tune", "BFO"),
    "dfo_tune.methods.constrained.convex_integer": ("dfo_tune", "ConvexInteger"),
    "dfo_tune.methods.constrained.filtering": ("dfo_tune", "Filter"),
    "dfo_tune.methods.constrained.inexact_restoration": ("dfo_tune", "InexactRestoration"),
    "dfo_tune.methods.constrained.integer_line_search": ("dfo_tune", "IntegerLineSearch"),
    "dfo_tune.methods.constrained.mixed_mads": ("dfo_tune", "MixedMADS"),
    "dfo_tune.methods.constrained.penalty": ("dfo_tune", "Penalty"),
    "dfo_tune.methods.global_search.bayes": ("dfo_tune", "Bayes"),
    "dfo_tune.methods.global_search.expedition": ("dfo_tune", "Expedition"),
    "dfo_tune.methods.hybrid.relay": ("dfo_tune", "Relay"),
    "dfo_tune.methods.multifidelity.ascent": ("dfo_tune", "Ascent"),
    "dfo_tune.methods.portfolios.aliases": ("dfo_tune", "Ascent Expedition Relay"),
    "dfo_tune.methods.stochastic.sample_average": ("dfo_tune", "SampleAverage"),
    "dfo_tune.methods.wrappers.barriers": ("dfo_tune", "ExtremeBarrier ProgressiveBarrier"),
    "dfo_tune_gym.actions": ("dfo_tune_gym.policies.actions", "Amounts Choices Switches"),
    "dfo_tune_gym.modules": ("dfo_tune_gym.policies.modules", "Module"),
    "dfo_tune_gym.networks": ("dfo_tune_gym.policies.networks", "Dense"),
    "dfo_tune_gym.normalizer": ("dfo_tune_gym.policies.normalizer", "Normalizer"),
    "dfo_tune_gym.observations": ("dfo_tune_gym.policies.observations", "Observations Part"),
}
_RENAMED_CLASSES = {
    "Ascent": "SuccessiveFidelities",
    "Expedition": "GlobalPortfolio",
    "Relay": "LocalPortfolio",
}
# The former names of methods, which a pickled sampler or a checkpoint may hold.
RENAMED_METHODS = {
    "ascent": "successive-fidelities",
    "expedition": "global-portfolio",
    "relay": "local-portfolio",
}


def _forward(former: str, name: str) -> Any:
    """Give the class that a module once held. This is that module's `__getattr__`."""
    home, names = MOVED[former]
    if name not in names.split():
        raise AttributeError(f"module {former!r} has no attribute {name!r}")
    return getattr(import_module(home, "dfo_tune"), _RENAMED_CLASSES.get(name, name))


class _Importer:
    """Python asks it last, and so only for modules that have no file.

    It is its own loader, without a base from `importlib.abc`, whose import would slow every start.
    """

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave that to Python."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: _forward(module.__name__, name)


def install() -> None:
    sys.meta_path.append(importer := _Importer())
    importer.exec_module(import_module("dfo_tune.problem.constraints"))  # It is a package now.
