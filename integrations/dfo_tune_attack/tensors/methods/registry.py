"""The attack methods by name, and what "auto" chooses."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from dfo_tune.methods.base import Method
from dfo_tune.methods.jobs import ATTACK, ATTACKS, BALLS
from dfo_tune.methods.registry import find_method
from dfo_tune_attack.request import AttackOptions
from dfo_tune_attack.tensors.methods.drift import drift
from dfo_tune_attack.tensors.methods.general import general, view_problem, view_size
from dfo_tune_attack.tensors.methods.hop_skip_jump import hop_skip_jump
from dfo_tune_attack.tensors.methods.patch_search import PatchSearch
from dfo_tune_attack.tensors.methods.patchwork import Patchwork
from dfo_tune_attack.tensors.methods.pixel_swap import PixelSwap
from dfo_tune_attack.tensors.methods.pointwise import pointwise
from dfo_tune_attack.tensors.methods.rays import rays
from dfo_tune_attack.tensors.methods.sign_hunter import sign_hunter
from dfo_tune_attack.tensors.methods.simba import simba
from dfo_tune_attack.tensors.methods.sparse_rs import sparse_rs
from dfo_tune_attack.tensors.methods.square import square
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.rng import TensorRng

Search = Callable[[Oracle, TensorRng], None]

# One that learns from batch to batch is a class.
_SEARCHES: dict[str, Search | type[Search]] = {
    "patchwork": Patchwork,
    "square": square,
    "sign-hunter": sign_hunter,
    "simba": simba,
    "pixel-swap": PixelSwap,
    "patch-search": PatchSearch,
    "sparse-rs": sparse_rs,
    "drift": drift,
    "rays": rays,
    "hop-skip-jump": hop_skip_jump,
    "pointwise": pointwise,
}


class Attacker(NamedTuple):
    """A method for one call of `attack`, during which it may learn from batch to batch."""

    name: str
    search: Search
    needs_scores: bool
    norm: str

    def refuse_labels(self, cause: str) -> None:
        if self.needs_scores:
            raise ValueError(
                f"{self.name} needs scores, but {cause}. With feedback='labels', use 'auto' or "
                f"one of {', '.join(map(repr, _suitable('labels', self.norm)))}."
            )


def find_attacker(request: AttackOptions) -> Attacker:
    method, norm, suitable = request.method, request.norm, _suitable(request.feedback, request.norm)
    method, objection = suitable[0] if method == "auto" else method, None
    if isinstance(method, str) and method in ATTACKS:
        search, (feedback, norms, _) = _SEARCHES[method], ATTACKS[method]
        search = search() if isinstance(search, type) else search
        attacker = Attacker(method, search, feedback == "scores", norm)
    else:
        chosen = find_method(method, ATTACK)
        assert chosen is not None
        attacker, norms = Attacker(chosen.info.name, partial(general, chosen), True, norm), BALLS
        objection = _objection(chosen, request)
    if objection or norm not in norms:
        objection = objection or f"does not search under norm={norm!r}"
        raise ValueError(
            f"{attacker.name} {objection}. Use 'auto' or one of {', '.join(map(repr, suitable))}."
        )
    if request.feedback == "labels":
        attacker.refuse_labels("feedback is 'labels'")
    return attacker


def _suitable(feedback: str, norm: str) -> list[str]:
    return [name for name, own in ATTACKS.items() if own.feedback == feedback and norm in own.norms]


def _objection(method: Method, request: AttackOptions) -> str | None:
    method.check()
    budget, least = request.max_queries, request.radii.minimizing
    problem = view_problem(view_size(method, budget), budget, noisy=False)
    one_radius = "searches within one radius, so it needs a number as eps" if least else None
    return ATTACK.objection(method, problem) or one_radius
