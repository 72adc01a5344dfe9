"""The attack methods by name, and what "auto" chooses."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from dfo_tune.checks import unknown_name
from dfo_tune.methods.base import Method
from dfo_tune.methods.registry import METHODS, find_method, resolve_method
from dfo_tune_attack.request import SPARSE_NORMS, AttackOptions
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

_BALLS = "linf", "l2"


class _Native(NamedTuple):
    """A method that is made for attacks. One that learns from batch to batch is a class."""

    search: Search | type[Search]
    feedback: str
    norms: tuple[str, ...]


# The first that suits is the default.
_NATIVE = {
    "patchwork": _Native(Patchwork, "scores", _BALLS),
    "square": _Native(square, "scores", _BALLS),
    "sign-hunter": _Native(sign_hunter, "scores", _BALLS),
    "simba": _Native(simba, "scores", _BALLS),
    "pixel-swap": _Native(PixelSwap, "scores", ("l0",)),
    "patch-search": _Native(PatchSearch, "scores", ("patch",)),
    "sparse-rs": _Native(sparse_rs, "scores", SPARSE_NORMS),
    "drift": _Native(drift, "labels", _BALLS),
    "rays": _Native(rays, "labels", _BALLS),
    "hop-skip-jump": _Native(hop_skip_jump, "labels", _BALLS),
    "pointwise": _Native(pointwise, "labels", SPARSE_NORMS),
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
    method = suitable[0] if isinstance(method, str) and method == "auto" else method
    if isinstance(method, str) and method in _NATIVE:
        search, feedback, norms = _NATIVE[method]
        search = search() if isinstance(search, type) else search
        attacker = Attacker(method, search, feedback == "scores", norm)
    else:
        attacker, norms = _general_attacker(method, request), _BALLS
    if norm not in norms:
        raise ValueError(
            f"{attacker.name} does not search under norm={norm!r}. Use 'auto' or one of "
            f"{', '.join(map(repr, suitable))}."
        )
    if request.feedback == "labels":
        attacker.refuse_labels("feedback is 'labels'")
    return attacker


def _suitable(feedback: str, norm: str) -> list[str]:
    return [name for name, own in _NATIVE.items() if own.feedback == feedback and norm in own.norms]


def _general_attacker(method: str | Method, request: AttackOptions) -> Attacker:
    if isinstance(method, str) and method not in METHODS:
        listing = "help(attack) lists the attacks, and list_methods() the other methods."
        raise unknown_name("method", method, ["auto", *_NATIVE, *METHODS], listing)
    chosen, budget = find_method(method), request.max_queries
    assert chosen is not None
    resolve_method(chosen, view_problem(view_size(chosen, budget), budget, noisy=False))
    if request.radii.minimizing:
        raise ValueError(
            f"{chosen.info.name} searches within one radius. Give eps as a number, or use 'auto'."
        )
    return Attacker(chosen.info.name, partial(general, chosen), True, request.norm)
