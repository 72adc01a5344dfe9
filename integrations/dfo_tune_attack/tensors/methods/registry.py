"""The attack methods by name, and what "auto" chooses."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from dfo_tune.checks import unknown_name
from dfo_tune.methods.protocol import Method
from dfo_tune.methods.registry import METHODS, find_method, resolve_method
from dfo_tune_attack.tensors.methods.drift import drift
from dfo_tune_attack.tensors.methods.general import general, view_problem, view_size
from dfo_tune_attack.tensors.methods.hop_skip_jump import hop_skip_jump
from dfo_tune_attack.tensors.methods.patchwork import Patchwork
from dfo_tune_attack.tensors.methods.rays import rays
from dfo_tune_attack.tensors.methods.sign_hunter import sign_hunter
from dfo_tune_attack.tensors.methods.simba import simba
from dfo_tune_attack.tensors.methods.square import square
from dfo_tune_attack.tensors.oracle import Oracle
from dfo_tune_attack.tensors.rng import TensorRng

Search = Callable[[Oracle, TensorRng], None]

_BY_FEEDBACK = {"scores": "patchwork", "labels": "drift"}
_ON_LABELS: dict[str, Search] = {"drift": drift, "rays": rays, "hop-skip-jump": hop_skip_jump}


class Attacker(NamedTuple):
    """A method for one call of `attack`, during which it may learn from batch to batch."""

    name: str
    search: Search

    @property
    def needs_scores(self) -> bool:
        return self.name not in _ON_LABELS

    def refuse_labels(self, cause: str) -> None:
        if self.needs_scores:
            raise ValueError(
                f"{self.name} needs scores, but {cause}. With feedback='labels', use 'auto' or "
                f"one of {', '.join(map(repr, _ON_LABELS))}."
            )


def find_attacker(method: str | Method, feedback: str, max_queries: int) -> Attacker:
    if feedback not in _BY_FEEDBACK:
        raise unknown_name("feedback", feedback, _BY_FEEDBACK)
    on_scores = {"square": square, "sign-hunter": sign_hunter, "simba": simba}
    native: dict[str, Search] = {"patchwork": Patchwork(), **on_scores, **_ON_LABELS}
    name = method.lower() if isinstance(method, str) else None
    name = _BY_FEEDBACK[feedback] if name == "auto" else name
    if name is not None and name in native:
        attacker = Attacker(name, native[name])
    elif name is not None and name not in METHODS:
        listing = "help(attack) lists the attacks, and list_methods() the other methods."
        raise unknown_name("method", method, ["auto", *native, *METHODS], listing)
    else:
        chosen = find_method(method)
        assert chosen is not None
        resolve_method(
            chosen, view_problem(view_size(chosen, max_queries), max_queries, noisy=False)
        )
        attacker = Attacker(chosen.info.name, partial(general, chosen))
    if feedback == "labels":
        attacker.refuse_labels("feedback is 'labels'")
    return attacker
