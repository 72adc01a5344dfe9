"""The fingerprints by which a checkpoint knows its environment.

They come from the environment itself, so an id, a function and an object that agree are one.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from weakref import WeakKeyDictionary

from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from dfo_tune.problem.identity.fingerprint import Fingerprint, fingerprint
from dfo_tune_gym.environments.layers import layers
from dfo_tune_gym.environments.task import Task
from dfo_tune_gym.settings import SettingsReader

Fingerprints = dict[str, Fingerprint]

# These wrappers change no return. Time limits are identified by their effect.
_PASSIVE = {
    *("PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "RecordEpisodeStatistics", "Monitor"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "DictInfoToList", "VectorWrapper"),
}
_LIBRARIES = "gymnasium.", "stable_baselines3."
# For each of the user's objects, the seeming settings that a run has been seen to change.
_changed_by_runs: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()


@contextmanager
def identified(task: Task, env: Any) -> Iterator[Fingerprints]:
    """Give an environment's fingerprints, for a run that takes place within the context."""
    found = _fingerprints(env, new=task.make is not None)
    limits = {min(limit or task.horizon, task.horizon) for limit in task.registration.limits}
    found["episode limit"] = fingerprint(limits)
    if task.make is not None:
        if varying := _varying(task, env, found):
            found["environment's function"] = fingerprint(SettingsReader([]).read(task.make))
        yield {name: each for name, each in found.items() if name not in varying}
        return
    changed: set[str] = set()
    with suppress(TypeError):  # It cannot be hashed.
        changed = _changed_by_runs.setdefault(env, changed)
    try:
        yield {name: each for name, each in found.items() if name not in changed}
    finally:
        changed |= _differing(_fingerprints(env, new=False), found)


def _varying(task: Task, env: Any, found: Fingerprints) -> set[str]:
    """Name what differs between two new environments, such as a serial number."""
    assert task.make is not None
    if isinstance(base := layers(env)[-1], AsyncVectorEnv):
        return set()
    twin = task.make()
    try:
        return _differing(_fingerprints(twin, new=True), found)
    finally:
        if layers(twin)[-1] is not base:
            twin.close()


def _differing(these: Fingerprints, those: Fingerprints) -> set[str]:
    return {name for name in these.keys() & those if these[name].digest != those[name].digest}


def _fingerprints(env: Any, *, new: bool) -> Fingerprints:
    *outer, base = chain = layers(env)
    if isinstance(base, AsyncVectorEnv):  # Its environments cannot be sent here.
        makers = fingerprint(SettingsReader(chain).read(list(base.env_fns)))
        return _of_chain(outer, new=new) | {"environment's functions": makers}
    if not isinstance(base, SyncVectorEnv):
        return _of_chain(chain, new=new)
    parts = [_of_chain(outer + layers(sub_env), new=new) for sub_env in base.envs]
    merged = {name: each for part in parts for name, each in part.items()}
    for name in set().union(*(_differing(part, merged) for part in parts)):
        merged[name] = fingerprint([name in part and part[name].digest for part in parts])
    return merged


def _of_chain(chain: list[Any], *, new: bool) -> Fingerprints:
    """Fingerprint each setting under its own name, for messages, and as a library may add some."""
    reader, values = SettingsReader(chain), defaultdict[str, list[Any]](list)
    values["code or wrappers"] = []
    for layer in chain:
        kind = type(layer)
        if kind.__name__ in _PASSIVE and kind.__module__.startswith(_LIBRARIES):
            continue
        settings = reader.settings(layer)
        initial = reader.initial_state(layer) if new else {}
        prefix = f"{kind.__name__}." if len(layers(layer)) > 1 else ""
        settings.pop("env" if prefix else "", None)
        for name, value in (settings | {f"first {k}": v for k, v in initial.items()}).items():
            values[prefix + name].append(value)
        overridden = sorted(name for name in settings if hasattr(kind, name))
        values["code or wrappers"].append([kind, overridden])
    if arguments := getattr(getattr(chain[-1], "spec", None) if chain else None, "kwargs", None):
        for name in arguments.keys() - {"render_mode"}:
            values[f"argument {name}"].append(reader.read(arguments[name]))
    return {f"environment's {name}": fingerprint(value) for name, value in sorted(values.items())}
