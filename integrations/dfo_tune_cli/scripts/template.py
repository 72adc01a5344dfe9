"""A command with placeholders for the values of a trial."""

import re
import shutil
from typing import Any

import numpy as np

from dfo_tune.checks import unknown_name
from dfo_tune_cli.scripts.space import Range
from dfo_tune_cli.terminal import note

_BUILT_IN = ("seed", "worker", "trial")
_PLACEHOLDER = r"\{([^\W\d][\w.-]*)\}"


class Template:
    """A command's arguments, with `--NAME {NAME}` added for each parameter that they leave out."""

    def __init__(self, arguments: list[str], space: dict[str, Range]) -> None:
        names = {name for each in arguments for name in _pattern(each).findall(each) if name}
        for name in sorted(names - {*space, *_BUILT_IN}):
            raise ValueError(
                f"{unknown_name('placeholder', name, [*space, *_BUILT_IN])} Add --param "
                f"{name}=RANGE, or write {{{{{name}}}}} for the braces themselves."
            )
        for name in space:
            if name in _BUILT_IN:
                raise ValueError(f"{{{name}}} is set for each trial. Leave out its range.")
            if not re.fullmatch(_PLACEHOLDER, f"{{{name}}}"):
                raise ValueError(f"{name!r} is not a name. Give one such as lr or model.n_layers.")
        if "{" not in (program := arguments[0]).partition("=")[0] and not shutil.which(program):
            raise ValueError(
                f"{program!r} is not a program that can be run. No shell reads the command, so "
                "give separate words, as in `python train.py` or `env NAME=VALUE ./train`."
            )
        added = [word for name in sorted({*space} - names) for word in (f"--{name}", f"{{{name}}}")]
        if added:
            note(f"Adding {' '.join(added)} to the command.")
        self.arguments, self.seeded, self._space = arguments + added, "seed" in names, space

    def fill(self, values: dict[str, Any]) -> list[str]:
        """Give a trial's arguments. One that an empty choice leaves empty is left out."""

        def replace(match: re.Match[str]) -> str:
            return self._text(match[1], values[match[1]]) if match[1] else match[0][0]

        filled = ((each, _pattern(each).sub(replace, each)) for each in self.arguments)
        return [after for before, after in filled if after or not before]

    def _text(self, name: str, value: Any) -> str:
        if name == "seed":  # In Perl and Java, among others, consecutive seeds give similar draws.
            value = np.random.SeedSequence(value).generate_state(1)[0] // 2
        if isinstance(choices := self._space.get(name), dict):
            return choices[value]
        # argparse takes -1e-05 for an option, and YAML takes 1e-05 for a text.
        real = isinstance(value, float)
        return np.format_float_positional(value, trim="0") if real else str(value)


def _pattern(argument: str) -> re.Pattern[str]:
    """Doubled braces stand for single ones, but nested JSON may end in `}}` and mean it."""
    return re.compile(r"\{\{|\}\}|" * ("{{" in argument) + _PLACEHOLDER)
