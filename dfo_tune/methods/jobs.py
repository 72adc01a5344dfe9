"""The four jobs: what each can give a method, its own methods, and its words for a refusal.

They are described here so that listing a job's methods needs none of its libraries.
"""

from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds

from dfo_tune.methods.base import Method, MethodInfo, Problem
from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.spaces.box import Box

# What a method may need beyond a plain function, by its attribute in `MethodInfo`.
_NEEDS = {
    "structures": "an objective with structure, such as a vector of residuals",
    "only_integers": "integer variables",
    "only_fronts": "several objectives",
    "needs_fidelities": "cheaper fidelities",
}
_MEASURED = "constraints that the objective measures"
_MANY_VARIABLES = 10_000  # Above the limit of any method that another runs by default.


class OwnMethod(NamedTuple):
    """A method that needs more than a loss, and so belongs to one job."""

    summary: str
    condition: str


@dataclass(frozen=True)
class Job:
    """A caller that takes `method=`.

    Attributes
    ----------
    meets : dict
        The needs that it can meet, each with what the user must do about that, if anything.
    condition : str
        What every method of `minimize` needs here.
    variables : str or None
        Its word for them. With None it gives a method no more of them than that takes.
    wording : dict
        Its own words for others in a method's objection.
    """

    name: str | None
    caller: str
    meets: Mapping[str, str] = field(default_factory=dict)
    condition: str = ""
    variables: str | None = None
    wording: Mapping[str, str] = field(default_factory=dict)
    own: Mapping[str, OwnMethod] = field(default_factory=dict)

    def lacks(self, info: MethodInfo) -> str | None:
        """Name what a method needs and the job never has."""
        unmet = [need for need in _NEEDS if getattr(info, need) and need not in self.meets]
        return _NEEDS[unmet[0]] if unmet else None

    def condition_for(self, method: Method) -> str:
        """Say what must hold for a method of `minimize` to run here."""
        needs = [met for need, met in self.meets.items() if getattr(method.info, need)]
        most = most_variables(method) if self.variables else None
        limit = f"up to {most:,} {self.variables}" if most else ""
        return "; ".join(filter(None, [self.condition, *needs, limit]))

    def objection(self, method: Method, problem: Problem) -> str | None:
        """Say in the job's terms why a method cannot solve one of its problems, if it cannot."""
        if lacking := self.lacks(method.info):
            return f"needs {lacking}, which {self.caller} does not have"
        if not (objection := method.objection(problem)):
            return None
        for words, own in {"variables": self.variables or "variables", **self.wording}.items():
            objection = objection.replace(words, own)
        advice = ", unless minimize"  # What follows this is of no use in a job.
        return objection if self is MINIMIZE else objection.partition(advice)[0]


def most_variables(method: Method) -> int | None:
    """Give a method's limit on a plain function. Its options or an inner method may lower it."""

    def objects(n: int) -> bool:
        space = Box(np.zeros(n), Bounds(-1, 1))
        return bool(method.objection(Problem(space, Constraints((), space))))

    stated = method.info.max_variables
    if not (method.info.general and objects(most := stated or _MANY_VARIABLES)):
        return stated
    return bisect(range(1, most), False, key=objects)


class Attack(NamedTuple):
    """A search that is made for attacks on tensors."""

    feedback: str
    norms: tuple[str, ...]
    summary: str

    def listed(self) -> OwnMethod:
        return OwnMethod(self.summary, f"{self.feedback}; {' or '.join(self.norms)}")


BALLS = "linf", "l2"
SPARSE_NORMS = "l0", "patch"  # These count what changes, and not by how much.
# The first that suits is the default.
ATTACKS = {
    "patchwork": Attack("scores", BALLS, "Paint the patches that have paid most so far."),
    "square": Attack("scores", BALLS, "Square Attack: random search over square windows."),
    "sign-hunter": Attack("scores", BALLS, "SignHunter: flip the signs of ever smaller blocks."),
    "simba": Attack("scores", BALLS, "SimBA: step along one orthogonal direction at a time."),
    "pixel-swap": Attack("scores", ("l0",), "Swap pixels, by an estimated gradient."),
    "patch-search": Attack("scores", ("patch",), "Repaint and move a patch, by past scores."),
    "sparse-rs": Attack("scores", SPARSE_NORMS, "Sparse-RS: random search over pixels or a patch."),
    "drift": Attack("labels", BALLS, "Measure the boundary and move along it with each query."),
    "rays": Attack("labels", BALLS, "RayS: flip blocks of a ray's signs to shorten it."),
    "hop-skip-jump": Attack("labels", BALLS, "HopSkipJump: estimate the boundary's normal."),
    "pointwise": Attack("labels", SPARSE_NORMS, "Restore pixels while the class stays wrong."),
}

MINIMIZE = Job(None, "minimize", dict.fromkeys(_NEEDS, ""))
SKLEARN = Job(
    "sklearn",
    "DFOSearchCV",
    {
        "only_integers": "only integers",
        "only_fronts": "with objectives",
        "needs_fidelities": "with a resource (rows by default)",
    },
    variables="parameters",
    wording={
        _MEASURED: "constraints on scores or times, as limits gives",
        "several objectives": "several objectives, as objectives=[...] names",
        "fidelities, as minimize's fidelities give": "fits, as resource='n_samples' gives",
    },
)
OPTUNA = Job(
    "optuna",
    "DFOSampler",
    {"only_integers": "only integers", "only_fronts": "with several directions"},
    variables="parameters",
    wording={
        "several objectives": "several objectives, as a study with several directions has",
        "are Int or lists of numbers": "come from suggest_int or have a step",
    },
)
POLICY = Job(
    "policy",
    "PolicySearch",
    {"needs_fidelities": ""},  # They are shorter episodes.
    variables="weights",
    wording={_MEASURED: "constraints such as cost_limit"},
    own={
        "ppo": OwnMethod(
            "Proximal policy optimization, which learns from every step's reward.",
            "a network of dense layers; no cost_limit",
        ),
        "value-iteration": OwnMethod(
            "Solve a model of the task that is counted from every step.",
            "discrete observations and actions; no cost_limit",
        ),
    },
)
ATTACK = Job(
    "attack",
    "attack",
    condition=f"scores; {' or '.join(BALLS)}; one eps",
    own={name: attack.listed() for name, attack in ATTACKS.items()}
    | {"column-search": OwnMethod("Change a row's cells, which keep their types.", "only tables")},
)
JOBS = {str(job.name): job for job in (SKLEARN, OPTUNA, POLICY, ATTACK)}
