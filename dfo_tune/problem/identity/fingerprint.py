"""Digests of any object's settings, data and code, equal in every process for equal objects.

A description shows what a repr shows. A fingerprint also tells apart two lambdas, two fitted
models, or two tables whose columns differ only in their names.
"""

import hashlib
import inspect
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dfo_tune.problem.identity.bytecode import names_changed, names_read, operations
from dfo_tune.problem.identity.description import is_estimator

# Raise the number with any change here. Compiled code also differs between releases of Python.
_SCHEME = f"1 {sys.implementation.cache_tag}"
_PLAIN = {type(None), bool, int, float, complex, str, bytes}
_DEEPEST = 60  # Levels of objects within objects, well inside Python's limit on recursion.
_ITEMS_AT_ONCE = 2**16
_INSTALLED = re.compile(r"[\\/](site|dist)-packages[\\/]")
_KEPT_BY_CLONE = ("_sklearn_output_config", "_metadata_request")


class Fingerprint(NamedTuple):
    """What identifies an object. Only fingerprints of one `scheme` can be compared.

    The global variables and class attributes that its code reads have digests of their own, by
    name. They may decide its results, or be no more than a start time or the path of a log.
    """

    scheme: str
    digest: str
    variables: dict[str, str]


def fingerprint(value: Any) -> Fingerprint:
    """Digest an object. An installed library's code counts by its name, and the user's in full.

    Left out are the variables that a function itself changes, such as a count of its calls, and
    what cannot be pickled, such as an open file. A checkpoint's identity holds fingerprints by
    name in its entry `journal.FINGERPRINTS`, which older files may lack.
    """
    digester = _Digester()
    digest = digester(value)
    variables = {name: _join(sorted(digests)) for name, digests in digester.variables.items()}
    return Fingerprint(_SCHEME, digest, dict(sorted(variables.items())))


class _Digester:
    def __init__(self) -> None:
        self.variables: dict[str, set[str]] = {}
        self._known: dict[int, tuple[Any, str]] = {}  # Holding an object keeps its id its own.
        self._depth = 0

    def __call__(self, value: Any) -> str:
        value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
        if type(value) in _PLAIN:
            return ascii(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, type(value).__name__  # This ends a cycle.
            if self._depth < _DEEPEST:
                self._depth += 1
                self._known[id(value)] = value, _join(self._parts(value))
                self._depth -= 1
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterable[str | bytes]:
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            return map(self, operations(value))
        if isinstance(value, MethodType):
            return map(self, (value.__func__, value.__self__))
        if isinstance(value, ModuleType):
            return [value.__name__]
        if type(value) in (list, tuple):
            return self._items(value)
        if isinstance(value, Set):
            return sorted(map(self, value))
        if isinstance(value, Mapping):
            return (key + self(item) for key, item in self._sorted(value))
        if is_estimator(value):
            return self._estimator(value)
        if sparse.issparse(value):
            rows = value.tocsr(copy=False).sorted_indices()
            return map(self, ("sparse", rows.shape, rows.indptr, rows.indices, rows.data))
        return self._table(value) if hasattr(type(value), "__array__") else self._object(value)

    def _sorted(self, mapping: Mapping[Any, Any]) -> list[tuple[str, Any]]:
        return sorted(((self(key), item) for key, item in mapping.items()), key=lambda p: p[0])

    def _items(self, items: list[Any] | tuple[Any, ...]) -> Iterable[str]:
        return map(ascii if set(map(type, items)) <= _PLAIN else self, items)

    def _table(self, table: Any) -> Iterator[str | bytes]:
        """Digest an array, a tensor, or a data frame with its names, types and categories."""
        yield str(getattr(table, "schema", ""))  # Polars and Arrow keep names and types there.
        if hasattr(table, "iloc"):
            yield self(table.index)
        if hasattr(table, "iloc") and table.ndim == 2:
            yield self(table.columns)
            yield from (_join(self._column(column)) for _, column in table.items())
        else:
            yield from self._column(table.detach().cpu() if hasattr(table, "detach") else table)

    def _column(self, column: Any) -> Iterator[str | bytes]:
        kind = getattr(column, "dtype", None)
        yield self([getattr(kind, name, None) for name in ("kind", "categories", "ordered", "tz")])
        try:
            array = np.asarray(column)
        except (TypeError, ValueError):  # NumPy lacks its type, as it does bfloat16.
            array = np.asarray(column.tolist() if hasattr(column, "tolist") else repr(column))
        yield ascii([array.shape, array.dtype.kind == "f" and array.dtype.itemsize])
        if np.ma.isMaskedArray(column):
            yield self(np.ma.getmaskarray(column))
        if array.dtype.names:  # The bytes between its fields are arbitrary.
            yield from (self(array[name]) for name in array.dtype.names)
            return
        for start in range(0, array.size, _ITEMS_AT_ONCE):
            items = array.flat[start : start + _ITEMS_AT_ONCE]
            if items.dtype.kind in "biuf":
                yield items.astype("<f8" if items.dtype.kind == "f" else "<i8").tobytes()
            else:
                yield " ".join(self._items(items.tolist()))

    def _estimator(self, estimator: Any) -> Iterator[str]:
        """Leave out options at their defaults, since a release of its library may add others."""
        options, state = estimator.get_params(deep=False), getattr(estimator, "__dict__", {})
        parameters = inspect.signature(type(estimator).__init__).parameters
        yield self(type(estimator))
        for name in sorted(options):
            default = parameters[name].default if name in parameters else None
            if (digest := self(options[name])) != self(default):
                yield name + digest
        kept = state.keys() - options.keys() if _is_fitted(estimator) else _KEPT_BY_CLONE
        yield self({name: state[name] for name in kept if name in state})

    def _object(self, value: Any) -> Iterator[str]:
        """Digest what pickle would store, less the attributes that a call changes."""
        yield self(type(value))
        if (wrapped := getattr(value, "__dict__", {}).get("__wrapped__")) is not None:
            yield self(wrapped)
        try:
            stored = value.__reduce_ex__(4)
        except Exception:
            stored = (None, (), getattr(value, "__dict__", None))
        if isinstance(stored, str):  # It goes by its name, as NumPy's functions do.
            yield stored
            return
        _, arguments, state, items, pairs = (*stored, None, None, None)[:5]
        call = inspect.getattr_static(type(value), "__call__", None)
        if isinstance(state, dict) and isinstance(call, FunctionType):
            changed = names_changed(call.__code__)
            state = {name: item for name, item in state.items() if name not in changed}
        yield from map(self, (arguments, state, list(items or ()), list(pairs or ())))

    def _class(self, kind: type) -> Iterator[str]:
        yield kind.__name__
        if _is_installed(kind.__module__):
            yield kind.__module__.partition(".")[0]  # A library may move it between its modules.
            return
        yield self(kind.__bases__)
        members = {name: _unwrapped(member) for name, member in vars(kind).items()}
        methods = {name: each for name, each in members.items() if isinstance(each, FunctionType)}
        yield self(methods)
        read = set().union(*(names_read(each.__code__) for each in methods.values()))
        changed = set().union(*(names_changed(each.__code__) for each in methods.values()))
        for name in sorted((members.keys() - methods.keys()) & (read - changed)):
            yield self._variable(f"{kind.__name__}.{name}", members[name])

    def _function(self, function: FunctionType) -> Iterator[str]:
        code, scope = function.__code__, function.__globals__
        installed = _is_installed(scope.get("__name__", ""))
        if installed:
            yield function.__name__ + scope["__name__"].partition(".")[0]
            if "<locals>" not in function.__qualname__:  # Else its closure holds its settings.
                yield self(getattr(function, "__wrapped__", None))
                return
        read, changed = names_read(code), names_changed(code)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable has no value yet.
                if not _is_state(cell.cell_contents, name in changed):
                    yield self(cell.cell_contents)
        yield from map(self, (function.__defaults__, function.__kwdefaults__))
        if not installed:
            yield self(code)
            for name, value in _reached(scope, read):
                if not _is_state(value, name in changed):
                    yield self._variable(name, value)

    def _variable(self, name: str, value: Any) -> str:
        """Give the digest of code, and file that of data under its name."""
        if _is_code(value):
            return self(value)
        self.variables.setdefault(name, set()).add(self(value))
        return name


def _join(parts: Iterable[str | bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        chunk = part.encode(errors="backslashreplace") if isinstance(part, str) else part
        digest.update(b"%d:" % len(chunk))
        digest.update(chunk)
    return digest.hexdigest()


def _reached(scope: Mapping[str, Any], names: set[str]) -> Iterator[tuple[str, Any]]:
    """Give the global variables of these names, and those of the user's modules among them."""
    for name in sorted(names & scope.keys()):
        yield name, (value := scope[name])
        if isinstance(value, ModuleType) and not _is_installed(value.__name__):
            yield from _reached(vars(value), names - {name})


def _is_installed(name: str) -> bool:
    """Say whether a module is Python's, a library's or ours, and so not the user's own."""
    if name.startswith("dfo_tune") or name in sys.builtin_module_names:
        return True
    module = sys.modules.get(name) or sys.modules.get(name.partition(".")[0])
    path = getattr(module, "__file__", None) or ""
    installed = path.startswith(sysconfig.get_path("stdlib")) or _INSTALLED.search(path)
    return bool(installed) and name != "__main__"


def _is_code(value: Any) -> bool:
    return isinstance(value, type | ModuleType) or inspect.isroutine(value)


def _is_state(value: Any, changed: bool) -> bool:
    """Say whether a variable's value depends on how often its function has been called."""
    used_up = isinstance(value, Iterator | np.random.Generator | np.random.RandomState)
    return used_up or (changed and not _is_code(value))


def _is_fitted(estimator: Any) -> bool:
    with suppress(AttributeError):
        return bool(estimator.__sklearn_is_fitted__())
    names = getattr(estimator, "__dict__", ())
    return any(name.endswith("_") and not name.startswith("_") for name in names)


def _unwrapped(member: Any) -> Any:
    if isinstance(member, property):
        return member.fget
    return member.__func__ if isinstance(member, staticmethod | classmethod) else member
