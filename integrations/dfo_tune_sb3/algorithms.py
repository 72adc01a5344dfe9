"""An algorithm's class, its policy, and the arguments that they take."""

import inspect
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import stable_baselines3 as sb3
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.preprocessing import is_image_space

from dfo_tune.checks import unknown_name

OF_POLICY = "policy_kwargs__"  # Before a name, as in scikit-learn's nested parameters.
_NAMES = "PPO", "A2C", "DQN", "SAC", "TD3", "DDPG"


def find_algorithm(algorithm: Any) -> type[BaseAlgorithm]:
    if isinstance(algorithm, str):
        if algorithm.upper() not in _NAMES:
            raise ValueError(f"{unknown_name('algorithm', algorithm, _NAMES)} Or give a class.")
        return getattr(sb3, algorithm.upper())
    if not (isinstance(algorithm, type) and issubclass(algorithm, BaseAlgorithm)):
        raise TypeError(
            'algorithm must be a name such as "PPO", or a class that derives from one of '
            f"Stable-Baselines3's, got {algorithm!r:.80}."
        )
    return algorithm


def find_policy(policy: Any, algorithm: type[BaseAlgorithm], observations: Any) -> Any:
    """Give a policy's class. For "auto" it is the algorithm's own for such observations."""
    aliases = algorithm.policy_aliases
    if policy == "auto":
        kind = "Cnn" if is_image_space(observations) else "Mlp"
        kind = "MultiInput" if isinstance(observations, spaces.Dict) else kind
        policy = next((name for name in aliases if name.startswith(kind)), f"{kind}Policy")
    if isinstance(policy, str) and policy not in aliases:
        raise unknown_name(f"policy of {algorithm.__name__}", policy, aliases)
    return aliases.get(policy, policy)


def defaults_of(algorithm: type, policy: type) -> dict[str, Any]:
    """Give every argument that can be tuned or fixed, with its default."""
    of_policy = {OF_POLICY + name: value for name, value in _arguments(policy).items()}
    return _arguments(algorithm) | of_policy


def _arguments(kind: type) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for base in (each for each in kind.__mro__ if "__init__" in vars(each)):
        parameters = inspect.signature(vars(base)["__init__"]).parameters.values()
        found = {p.name: p.default for p in parameters if p.kind < p.VAR_KEYWORD} | found
        if all(each.kind != each.VAR_KEYWORD for each in parameters):
            break  # It passes no others on to its base.
    return found


def keyword_arguments(params: Mapping[str, Any]) -> dict[str, Any]:
    """Nest the policy's arguments. It is a copy, since algorithms change what they are given."""
    nested = {name: value for name, value in params.items() if not name.startswith(OF_POLICY)}
    if of_policy := {k.removeprefix(OF_POLICY): v for k, v in params.items() if k not in nested}:
        nested["policy_kwargs"] = (nested.get("policy_kwargs") or {}) | of_policy
    return deepcopy(nested)
