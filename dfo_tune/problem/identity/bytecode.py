"""What a function's compiled code does, and which names it reads and changes.

Source would be easier to read, but a console keeps none, and a file may have been edited since.
"""

import dis
from collections.abc import Iterator
from types import CodeType

_ASSIGNMENTS = {"STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE", "DELETE_ATTR", "DELETE_SUBSCR"}
_REBINDINGS = {"STORE_GLOBAL", "STORE_DEREF"}
_ATTRIBUTES = {"LOAD_ATTR", "LOAD_METHOD"}
_VARIABLES = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF"}
_MUTATORS = {"add", "append", "appendleft", "clear", "extend", "insert", "pop", "popleft", "put"}
_MUTATORS |= {"remove", "setdefault", "update", "write"}


def operations(code: CodeType) -> list[tuple[str, object]]:
    """Give the instructions with their arguments, without lines, comments or the docstring."""
    return [(each.opname, each.argval) for each in dis.get_instructions(code)]


def names_read(code: CodeType) -> set[str]:
    """Give the names of the outer variables and of the attributes that some code reads."""
    return {each.argval for each in _instructions(code) if each.opname in _VARIABLES | _ATTRIBUTES}


def names_changed(code: CodeType) -> set[str]:
    """Give those that it changes, as `calls += 1`, `self.seen[x] = y` or `log.append(x)` do."""
    instructions = list(_instructions(code))
    targets = {
        _start(each)
        for each in instructions
        if each.opname in _ASSIGNMENTS or (each.opname in _ATTRIBUTES and each.argval in _MUTATORS)
    } - {None}
    return {
        each.argval
        for each in instructions
        if each.opname in _REBINDINGS | {"STORE_ATTR"}
        or (each.opname in _VARIABLES | _ATTRIBUTES and _start(each) in targets)
    }


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _start(instruction: dis.Instruction) -> tuple[int | None, int] | None:
    """Give where an expression begins, which is the same for `a`, `a.b` and `a.b[c]`."""
    place = instruction.positions
    return None if place is None or place.col_offset is None else (place.lineno, place.col_offset)
