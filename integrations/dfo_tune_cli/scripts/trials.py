"""A command as a training for `minimize`."""

import io
import math
import os
import shlex
import signal
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from queue import SimpleQueue
from typing import Any, BinaryIO

import joblib

from dfo_tune_cli.scripts.metrics import DECORATION, full_name, printed_names, read_curve
from dfo_tune_cli.scripts.process import ProcessTree
from dfo_tune_cli.scripts.template import Template
from dfo_tune_cli.terminal import as_settings, note

_MOST_FAILURES = 5  # Before any trial has reported. More suggest a wrong command, not bad settings.
_LONGEST_QUOTE, _MOST_NAMES = 200, 20  # Of a script's last line and its metrics, in a message.
# No pager may wait for a key, no display redraw itself, and no pipe in the script hold lines back.
_UNATTENDED = {"PAGER": "cat", "GIT_PAGER": "cat", "TERM": "dumb", "PYTHONUNBUFFERED": "1"}
_TEXT: dict[str, Any] = {"encoding": "utf-8", "errors": "replace", "newline": ""}


class TrialError(Exception):
    """A script gave no result."""


class Trials:
    """Runs a command for each setting, from as many threads as there are workers.

    Attributes
    ----------
    cancelled : threading.Event
        Setting it ends the trials that are running.
    hopeless : str or None
        Why no trial can be expected to give a result.
    """

    def __init__(self, template: Template, options: Namespace, n_workers: int) -> None:
        self._template, self._logs, self._timeout = template, options.logs, options.timeout
        self.metric = options.maximize or options.minimize
        self.sign = -1 if options.maximize else 1
        goal = "maximized metric" if options.maximize else "minimized metric"
        self.checkpoint_identity = {"command": template.arguments, goal: self.metric}
        self.cancelled, self.numbers, self._printing = threading.Event(), count(1), threading.Lock()
        self.hopeless: str | None = None
        self._printed_as, self._has_reported = self.metric, False
        # A quick crash may come before a sound trial's first checkpoint, so only the first count.
        self._started, self._undecided = count(), set(range(max(_MOST_FAILURES, n_workers)))
        self._idle: SimpleQueue[int] = SimpleQueue()
        for worker in range(n_workers):
            self._idle.put(worker)
        self._environment = {**os.environ, **_UNATTENDED}
        if n_workers > 1:
            threads = max(joblib.cpu_count() // n_workers, 1)
            self._environment.setdefault("OMP_NUM_THREADS", str(threads))

    def __call__(self, params: dict[str, Any], seed: int | None = None) -> Iterator[float]:
        order, (trial, log), worker = next(self._started), self._open_log(), self._idle.get()
        curve, outcome = [], "stopped at"
        arguments = self._template.fill(params | {"seed": seed, "worker": worker, "trial": trial})
        try:
            with log:
                log.write(os.fsencode(" ".join(f"$ {shlex.join(arguments)}".splitlines()) + "\n"))
                for value in self._follow(arguments, worker, log):
                    self._has_reported = True
                    curve.append(value)
                    yield self.sign * value
            if not math.isfinite(curve[-1]):
                raise TrialError(f"Its last {self.metric} is {curve[-1]}.")
            outcome = "ended with"
        except (TrialError, OSError) as error:
            reason, curve = f"{error} See {log.name}", []
            self._undecided.discard(order)
            if not (self._undecided or self._has_reported):
                self.hopeless = f"Every trial so far has failed, as trial {trial} did. {reason}"
            self._note(f"Trial {trial} failed ({as_settings(params)}). {reason}")
            raise TrialError(reason) from None
        finally:
            self._idle.put(worker)
            if curve and not self.cancelled.is_set():
                result = f"{self.metric} {curve[-1]:.6g} at checkpoint {len(curve)}"
                self._note(f"Trial {trial} {outcome} {result} ({as_settings(params)}).")

    def _follow(self, arguments: list[str], worker: int, log: BinaryIO) -> Iterator[float]:
        environment, value = self._environment | {"DFO_TUNE_WORKER": str(worker)}, None
        script = ProcessTree(arguments, environment, log, self._timeout, self.cancelled)
        name = self._printed_as
        try:
            with io.TextIOWrapper(io.BufferedReader(script), **_TEXT) as frames:
                for value in read_curve(frames, name):
                    yield value
        except TimeoutError:
            raise TrialError(f"It took more than {self._timeout:g} seconds.") from None
        if status := script.status:
            how = f"exit status {status}" if status > 0 else f"signal {-status}"
            how += f" ({signal.strsignal(-status)})" if status < 0 else ""
            raise TrialError(f"It ended with {how}.{_last_line(log)}")
        if value is None:
            yield from self._look_again(log)

    def _look_again(self, log: BinaryIO) -> Iterator[float]:
        """Read a metric that was printed under a longer name, or else say what was printed."""
        names = printed_names(_frames(log), self.metric)
        listed = ", ".join(map(repr, names[:_MOST_NAMES]))
        name = full_name(self.metric, names)
        if name is not None and not (self._has_reported and name != self._printed_as):
            self._printed_as = name
            self._note(f"Reading {self.metric!r} from {name!r}.")
            yield from read_curve(_frames(log), name)
            return
        reason = f"It printed no {self.metric}=NUMBER, {self.metric}: NUMBER or JSON with that key."
        reason += f" It did print {listed}." if names else _last_line(log)
        if not self._has_reported:
            self.hopeless = f"The command gives no result. {reason} See {log.name}"
        raise TrialError(reason)

    def _open_log(self) -> tuple[int, BinaryIO]:
        """Number a trial so that it replaces no log, of this run or another."""
        while True:
            with suppress(FileExistsError):
                trial = next(self.numbers)
                return trial, (self._logs / f"trial-{trial}.log").open("xb", buffering=0)

    def _note(self, text: str) -> None:
        with self._printing:
            if self.hopeless is None:
                note(text)


def _frames(log: BinaryIO) -> Iterator[str]:
    with Path(log.name).open(**_TEXT) as file:
        next(file)  # It holds the command.
        yield from file


def _last_line(log: BinaryIO) -> str:
    last = ""
    for frame in _frames(log):
        last = DECORATION.sub("", frame).strip() or last
    return f" Its last line is {last[:_LONGEST_QUOTE]!r}." if last else " It printed nothing."
