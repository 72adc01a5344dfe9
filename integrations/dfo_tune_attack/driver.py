"""Running an attack to its end, or to an interruption, with its progress and its warnings."""

import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from dfo_tune.engine.progress import REFRESH_SECONDS, bar
from dfo_tune.signals import interruptible
from dfo_tune_attack.result import AttackResult

CALLER = 4  # The stack level of the code that called `attack`, as seen from `drive`.


class BatchAttack(ABC):
    """Attacks one batch of inputs after another.

    Attributes
    ----------
    method : str
    n_inputs : int
        Those that have a result.
    """

    method: str
    n_inputs: int

    @abstractmethod
    def run(self, on_pass: Callable[[], None]) -> None:
        """Attack all the inputs, and call a function before each pass of the model."""

    @abstractmethod
    def progress(self) -> tuple[float, int, int]:
        """Give the share of the work that is done, the inputs fooled, and the queries."""

    @abstractmethod
    def result(self, *, complete: bool) -> AttackResult: ...


def drive(attack: BatchAttack, *, progress: bool) -> AttackResult:
    """Run an attack, and keep what was found if that is cut short."""
    shown = _progress_bar(attack) if progress else nullcontext(lambda: None)
    try:
        with interruptible(), shown as on_pass:
            attack.run(on_pass)
    except KeyboardInterrupt:
        if not attack.n_inputs:
            raise
        warnings.warn(
            f"Interrupted: the result covers {attack.n_inputs:,} inputs. Some were not searched "
            "to the end, so its robust accuracy is too high.",
            stacklevel=CALLER,
        )
        result = attack.result(complete=False)
    except Exception as error:
        if attack.n_inputs:
            vars(error)["partial_result"] = attack.result(complete=False)
            error.add_note(f"The first {attack.n_inputs:,} inputs are in its partial_result.")
        raise
    else:
        result = attack.result(complete=True)
    for remark in result.warnings:
        warnings.warn(remark, stacklevel=CALLER)
    return result


@contextmanager
def _progress_bar(attack: BatchAttack) -> Iterator[Callable[[], None]]:
    drawn = 0.0

    def update(final: bool = False) -> None:
        nonlocal drawn
        if final or time.monotonic() - drawn > REFRESH_SECONDS:
            (share, fooled, queries), drawn = attack.progress(), time.monotonic()
            draw(1 if final else share, f"{fooled:,} fooled, {queries:,} queries")

    with bar(attack.method) as draw:
        yield update
        update(final=True)
