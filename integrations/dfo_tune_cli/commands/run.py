"""`dfo-tune run`: tune any script by the metric that it prints."""

import json
import math
import shlex
import signal
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext

import numpy as np
from scipy.optimize import OptimizeResult

from dfo_tune.api.minimize import minimize
from dfo_tune.engine.progress import bar
from dfo_tune.engine.workers.transports import count_joblib_workers
from dfo_tune.methods.base.endings import INTERRUPTED
from dfo_tune_cli.scripts.space import read_space
from dfo_tune_cli.scripts.template import Template
from dfo_tune_cli.scripts.trials import Trials
from dfo_tune_cli.terminal import as_settings, note, show, warnings_as_notes

JSON_VERSION = 1
_DEFAULT_EVALS = 30


def run(options: Namespace) -> None:
    space = read_space(options.param, options.space)
    template, n_workers = Template(options.script, space), count_joblib_workers(options.jobs)
    trials, checkpoint = Trials(template, options, n_workers), options.checkpoint
    max_evals = options.max_evals or (None if options.max_time else _DEFAULT_EVALS)
    resumes = checkpoint is not None and checkpoint.exists()
    if resumes:
        note(f"Resuming {checkpoint}, if a few of its trials still begin as they did.")
    options.logs.mkdir(parents=True, exist_ok=True)
    with (
        warnings_as_notes(),
        _progress(trials.sign, max_evals, options.max_time) as redraw,
        _workers(trials, n_workers) as pool,
    ):
        result = minimize(
            trials,
            space={k: list(v) if isinstance(v, dict) else v for k, v in space.items()},
            method=options.method,
            noise="seeded" if template.seeded else "random",
            max_evals=max_evals,
            max_time=options.max_time,
            warm_start=options.warm_start,
            on_error="continue",
            executor=pool,
            seed=options.seed,
            callback=[redraw, lambda _: trials.hopeless is not None],
            checkpoint=checkpoint,
        )
    found, interrupted = np.isfinite(result.history.fun).any(), result.message == INTERRUPTED
    if not (found or resumes or checkpoint is None):
        checkpoint.unlink()  # It would refuse the corrected command.
    if trials.hopeless or not (found or interrupted):
        raise ValueError(trials.hopeless or result.message)
    if found:
        _report(result, template, trials, options)
    if interrupted:
        raise KeyboardInterrupt


@contextmanager
def _workers(trials: Trials, n_workers: int) -> Iterator[ThreadPoolExecutor]:
    """Give threads for the trials, and end every trial however the run ends."""

    def interrupt(*_: object) -> None:
        if not trials.cancelled.is_set():  # A second Ctrl-C must not leave processes behind.
            trials.cancelled.set()
            raise KeyboardInterrupt

    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:  # As it is under nohup.
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        pool = stack.enter_context(ThreadPoolExecutor(n_workers))
        stack.callback(trials.cancelled.set)
        yield pool


@contextmanager
def _progress(
    sign: int, max_evals: int | None, max_time: float | None
) -> Iterator[Callable[[OptimizeResult], None]]:
    def redraw(result: OptimizeResult) -> None:
        seconds = time.monotonic() - began
        text = f"{result.cost:.1f}{f'/{max_evals}' if max_evals else ''} trainings"
        text += f", best {sign * result.fun:.5g}" if math.isfinite(result.fun) else ""
        draw(max(result.cost / (max_evals or math.inf), seconds / (max_time or math.inf)), text)

    began = time.monotonic()
    with bar("Tuning") if sys.stderr.isatty() else nullcontext(lambda *_: None) as draw:
        yield redraw


def _report(result: OptimizeResult, template: Template, trials: Trials, options: Namespace) -> None:
    history, score = result.history, trials.sign * result.fun
    low, high = sorted(trials.sign * end for end in result.interval)
    own = [each for each in history if each.x == result.x]
    values = {"seed": own[-1].seed if own else 0, "worker": 0, "trial": next(trials.numbers)}
    command, bounded = template.fill(result.x | values), math.isfinite(high - low)
    n_stopped, n_failed = sum(e.stopped for e in history), sum(bool(e.error) for e in history)
    interrupted = result.message == INTERRUPTED
    if options.json:
        report = {
            "version": JSON_VERSION,
            "metric": trials.metric,
            "direction": "maximize" if options.maximize else "minimize",
            "best_params": result.x,
            "best_score": score if math.isfinite(score) else None,
            "interval": [low, high] if bounded else None,
            "command": command,
            "method": result.method,
            "cost": result.cost,
            "n_trials": len(history),
            "n_stopped": n_stopped,
            "n_failed": n_failed,
            "interrupted": interrupted,
        }
        show(json.dumps(report, indent=2))
    else:
        fresh = own and not (interrupted or own[-1].error)
        source = "in new trainings" if fresh else "as the search estimates it"
        interval = f" (95% interval {low:.6g} to {high:.6g})" if bounded else ""
        mean = f"{score:.6g}{interval}" if math.isfinite(score) else "not measured"
        show(
            f"Trials: {len(history)} ({n_stopped} stopped early, {n_failed} failed), using "
            f"{round(result.cost, 1):g} of the budget. Their logs are in {options.logs}.\n"
            f"Best settings: {as_settings(result.x)}\n"
            f"Mean {trials.metric} {source}: {mean}\n\n{shlex.join(command)}"
        )
    finished = [each.fun for each in own if not each.stopped]
    if n_lost := np.isnan(finished).sum():
        note(
            f"{n_lost} of {len(finished)} trials of these settings failed, and are not in the mean."
        )
    elif len(finished) > 1 and len(set(finished)) == 1 and not template.seeded:
        note("Repeats gave the same value. If the script fixes its seed, pass {seed} in its place.")
