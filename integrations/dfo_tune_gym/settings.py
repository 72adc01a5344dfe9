"""An environment's settings, told from the state of its episodes by what its code assigns."""

import dataclasses
import dis
import random
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from dfo_tune.problem.identity.bytecode import names_changed, names_read, operations

_ENTRY_POINTS = {"reset", "step", "render", "close", "action_masks", "__call__", "forward"}
_NO_SETTINGS = {
    *("spec", "_cached_spec", "metadata", "_metadata", "render_mode", "mujoco_renderer"),
    *("_np_random", "_np_random_seed", "_ezpickle_args", "_ezpickle_kwargs"),
    *("out", "stacked_obs"),  # Buffers of Gymnasium's wrappers, which other functions fill.
}
_OF_THE_MOMENT = {"time", "perf_counter", "monotonic", "datetime", "uuid4", "getpid", "mkdtemp"}
_OF_A_SPACE = "shape", "low", "high", "n", "nvec", "start", "spaces"
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_PLAIN = {bool, int, float, str}
_DEEPEST = 12  # Levels of values within values.
_LIBRARY = str(Path(gym.__file__).parent)  # Models' paths begin so, and vary with the machine.


class _Uses(NamedTuple):
    """Names in some code. `self.a.b = 0` changes both `a` and `b`, and rebinds only `b`."""

    read: set[str]
    changed: set[str]
    rebound: set[str]


class SettingsReader:
    """Gives values without the state that stepping changes, so that they can be fingerprinted.

    Parameters
    ----------
    chain : sequence
        An environment's layers. A value that refers to one, as a closure may, gets only its name.
    """

    def __init__(self, chain: Sequence[Any]) -> None:
        self._open = {id(layer) for layer in chain}
        self._packages = {_package(type(layer)) for layer in chain}
        self._uses = _trace([type(layer) for layer in chain], _ENTRY_POINTS)
        self._depth = 0

    def settings(self, holder: Any) -> dict[str, Any]:
        """Give the attributes that no episode changes. A helper object may have some of each."""
        own = _trace([type(holder)], self._uses.read)
        changed, rebound = self._uses.changed | own.changed, self._uses.rebound | own.rebound
        kept = {
            name: value
            for name, value in self._attributes(holder).items()
            if name not in (rebound if self._is_helper(value) else changed)
        }
        if getattr(holder, "update_running_mean", True) is False:  # Its statistics are frozen.
            kept |= {k: vars(v).copy() for k, v in vars(holder).items() if k.endswith("_rms")}
        return {name: self.read(value) for name, value in kept.items()}

    def initial_state(self, holder: Any) -> dict[str, Any]:
        """Give the numbers and generators that a new environment starts from."""
        return {
            name: value
            for name, value in self._attributes(holder).items()
            if isinstance(value, _GENERATORS)
            or (name in self._uses.changed and type(value) in _PLAIN)
        }

    def read(self, value: Any) -> Any:
        if value is None or type(value) in _PLAIN:
            return value.removeprefix(_LIBRARY) if isinstance(value, str) else value
        if id(value) in self._open or self._depth > _DEEPEST or isinstance(value, _GENERATORS):
            return type(value).__name__
        self._open.add(id(value))
        self._depth += 1
        try:
            return self._unpack(value)
        finally:
            self._open.remove(id(value))
            self._depth -= 1

    def _unpack(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return [self.read(item) for item in value]
        if type(value) is dict:
            return {key: self.read(item) for key, item in value.items()}
        if isinstance(value, gym.Space):
            return [self.read(getattr(value, name, None)) for name in _OF_A_SPACE]
        if isinstance(value, MethodType):
            return self.read([value.__func__, value.__self__])
        if isinstance(value, partial):
            return self.read([value.func, value.args, value.keywords])
        if isinstance(value, FunctionType):
            return self._function(value)
        return (type(value), self.settings(value)) if self._is_helper(value) else value

    def _is_helper(self, value: Any) -> bool:
        """Say whether an object's attributes can be told apart as the environment's own are."""
        own = _package(type(value)) in self._packages or dataclasses.is_dataclass(type(value))
        return isinstance(value, gym.Env | SimpleNamespace) or (own and _is_only_attributes(value))

    def _function(self, function: FunctionType) -> FunctionType:
        cells = [CellType() for _ in function.__closure__ or ()]
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable has no value yet.
                cell.cell_contents = self.read(original.cell_contents)
        defaults = tuple(map(self.read, function.__defaults__ or ()))
        twin = FunctionType(function.__code__, function.__globals__, None, defaults, tuple(cells))
        twin.__kwdefaults__ = self.read(function.__kwdefaults__)
        return twin

    def _attributes(self, holder: Any) -> dict[str, Any]:
        left_out = _NO_SETTINGS | _set_by_the_moment(type(holder))
        return {name: value for name, value in vars(holder).items() if name not in left_out}


def _package(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def _is_only_attributes(value: Any) -> bool:
    """Say whether an object keeps nothing elsewhere, as a subclass of a container would."""
    elsewhere = isinstance(value, dict | list | tuple | set | np.ndarray | type)
    return hasattr(value, "__dict__") and not elsewhere


def _trace(kinds: Sequence[type], called: set[str]) -> _Uses:
    """Follow the calls from the methods of these names, and gather what they all use."""
    uses, waiting = _Uses(set(called), set(), set()), list(called)
    while waiting:
        name = waiting.pop()
        for code in (code for kind in kinds for code in _code_of(kind, name)):
            waiting += (own := _uses(code)).read - uses.read
            uses = _Uses(*map(set.union, uses, own))
    return uses


@cache
def _uses(code: CodeType) -> _Uses:
    rebound = {name for step, name in operations(code) if step == "STORE_ATTR"}
    return _Uses(names_read(code) - {"__init__"}, names_changed(code), set(map(str, rebound)))


def _code_of(kind: type, name: str) -> Iterator[CodeType]:
    """Give the code of a method or a property, in each ancestor and within any decorators."""
    for ancestor in kind.__mro__:
        member = vars(ancestor).get(name)
        member = member.fget if isinstance(member, property) else getattr(member, "func", member)
        while member is not None:
            if isinstance(member, FunctionType):
                yield member.__code__
            member = getattr(member, "__wrapped__", None)


def _set_by_the_moment(kind: type) -> set[str]:
    """Give the attributes that `__init__` takes from the clock or the like, on the same line."""
    names, last_line = set(), None
    for code in _code_of(kind, "__init__"):
        for each in dis.get_instructions(code):
            line = each.positions and each.positions.lineno
            if each.opname in ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD"):
                last_line = line if each.argval in _OF_THE_MOMENT else last_line
            elif each.opname == "STORE_ATTR" and line == last_line:
                names.add(each.argval)
    return names
