"""The objects that a callable refers to, found without running any of its code.

A function's modules could also be caught by global hooks as it calls them, but those would act on
every thread and be traced into compiled models.
"""

import sys
from collections import defaultdict, deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

from torch import Tensor, nn

_MOST_OBJECTS = 50_000  # The nearest ones. A large network has a few thousand.
_MOST_ITEMS = 100  # Of a container. A longer one holds data.
_LIBRARIES = {"torch", "numpy", *sys.stdlib_module_names}  # Their globals hold no user's model.
_ENTRANCES = "__call__", "__wrapped__", "forward"  # Python and torch use these unasked.


def reachable(model: Any) -> list[Any]:
    """Follow closures, containers, submodules, and the attributes that the code so found names."""
    found: dict[int, Any] = {}
    queue, named = deque([model]), set(_ENTRANCES)
    unnamed: defaultdict[str, list[Any]] = defaultdict(list)
    while queue and len(found) < _MOST_OBJECTS:
        item = queue.popleft()
        if id(item) in found or issubclass(type(item), str | bytes | int | float | Tensor):
            continue
        found[id(item)] = item
        queue.extend(_contents(item))
        if type(item) is FunctionType and not _in_library(item.__globals__.get("__name__")):
            names = dict.fromkeys(_names(item.__code__))
            named.update(names)
            queue.extend(item.__globals__.get(name) for name in names)
            queue.extend(value for name in names for value in unnamed.pop(name, ()))
        for name, value in _attributes(item):
            (queue if name in named else unnamed[name]).append(value)
    return list(found.values())


def _contents(item: Any) -> Iterator[Any]:
    kind = type(item)  # Unlike isinstance, this wakes no lazy proxy.
    if kind is FunctionType:
        yield from (item.__defaults__, item.__kwdefaults__)
        for cell in item.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # The variable has no value yet.
                continue
    elif kind is MethodType:
        yield from (item.__self__, item.__func__)
    elif kind in (staticmethod, classmethod):
        yield item.__func__
    elif kind is property:
        yield item.fget
    elif issubclass(kind, partial):
        yield from (item.func, item.args, item.keywords)
    elif issubclass(kind, nn.Module):
        yield from item.children()
    elif issubclass(kind, dict):
        yield from list(islice(dict.values(item), _MOST_ITEMS))
    elif issubclass(kind, list | tuple):
        yield from islice(item, _MOST_ITEMS)


def _attributes(item: Any) -> Iterator[tuple[str, Any]]:
    own = own_attributes(item)
    if issubclass(type(item), ModuleType) and _in_library(own.get("__name__")):
        return
    yield from own.items()
    is_class = issubclass(type(item), type)
    for kind in (item if is_class else type(item)).__mro__:
        if not _in_library(kind.__module__):
            for name, value in list(vars(kind).items()):
                is_slot = type(value) is MemberDescriptorType and not is_class
                yield name, getattr(item, name, None) if is_slot else value


def own_attributes(item: Any) -> dict[str, Any]:
    try:
        return dict(object.__getattribute__(item, "__dict__"))
    except (AttributeError, TypeError):
        return {}


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
        elif isinstance(constant, str):  # It may be given to getattr.
            yield constant


def _in_library(module: object) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES
