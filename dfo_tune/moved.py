"""The former paths of modules whose classes are named in users' pickles or programs.

A pickle of a fitted search, a result or a policy names each class by its module. Add a line here
whenever such a module moves.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType


def _moved(old: str, new: str, modules: str) -> dict[str, list[str]]:
    return {f"{old}.{name}": [f"{new}.{name}"] for name in modules.split()}


_METHODS, _PROBLEM = "dfo_tune.methods", "dfo_tune.problem"
_ALIASES = f"{_METHODS}.portfolios.aliases"
# Each former module, with those that now hold its names.
MOVED = {
    **_moved(_PROBLEM, f"{_PROBLEM}.spaces", "axes box convex dimensions distributions"),
    **_moved(_PROBLEM, f"{_PROBLEM}.spaces", "parameters sets"),
    **_moved(_PROBLEM, f"{_PROBLEM}.constraints", "kinds"),
    **_moved(_PROBLEM, f"{_PROBLEM}.structure", "outer"),
    f"{_PROBLEM}.structures": [f"{_PROBLEM}.structure.forms"],
    f"{_PROBLEM}.nesting": [f"{_PROBLEM}.nested_space"],
    **_moved(_METHODS, f"{_METHODS}.parts", "local"),
    **_moved(f"{_METHODS}.global_search", f"{_METHODS}.bayesian", "bayes"),
    **_moved(f"{_METHODS}.stochastic", f"{_METHODS}.wrappers", "sample_average"),
    **_moved(f"{_METHODS}.constrained", f"{_METHODS}.wrappers", "augmented_lagrangian barriers"),
    **_moved(f"{_METHODS}.constrained", f"{_METHODS}.wrappers", "filtering inexact_restoration"),
    **_moved(f"{_METHODS}.constrained", f"{_METHODS}.wrappers", "penalty"),
    **_moved(f"{_METHODS}.constrained", f"{_METHODS}.discrete", "bfo convex_integer mixed_mads"),
    **_moved(f"{_METHODS}.constrained", f"{_METHODS}.discrete", "integer_line_search"),
    f"{_METHODS}.ledger": [f"{_METHODS}.base.evaluations", f"{_METHODS}.base.history"],
    f"{_METHODS}.hybrid.relay": [_ALIASES],
    f"{_METHODS}.global_search.expedition": [_ALIASES],
    f"{_METHODS}.multifidelity.ascent": [_ALIASES],
    **_moved("dfo_tune", "dfo_tune.api", "optimizer"),
    **_moved("dfo_tune_gym", "dfo_tune_gym.policies", "actions modules networks normalizer"),
    **_moved("dfo_tune_gym", "dfo_tune_gym.policies", "observations"),
}
_RENAMED = {"RunHistory": "Ledger"}  # Each class's present name, with its former one.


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
        for home in MOVED[module.__name__]:
            for name, value in vars(import_module(home)).items():
                vars(module).setdefault(_RENAMED.get(name, name), value)


def install() -> None:
    sys.meta_path.append(_Importer())
