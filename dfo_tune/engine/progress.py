"""The progress bar."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dfo_tune.engine.run import Run

REFRESH_SECONDS = 0.1


@contextmanager
def bar(title: str) -> Iterator[Callable[[float, str], None]]:
    """Draw a bar on standard error, and give the function that sets its share and its text."""
    from rich import progress  # Most runs show no bar, and need not wait for this import.
    from rich.console import Console

    columns = (
        progress.TextColumn(title),
        progress.BarColumn(),
        progress.TextColumn("{task.description}"),
        progress.TimeElapsedColumn(),
    )
    # Left alone, rich would send what the objective prints to standard error as well.
    with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as shown:
        task = shown.add_task("", total=1)
        yield lambda share, text: shown.update(task, completed=min(share, 1), description=text)


@contextmanager
def progress_bar(
    run: Run, shown: bool, *, unit: str = "evaluations", sign: int = 1, title: str | None = None
) -> Iterator[Callable[[], None]]:
    """Draw a run's progress, and give the function that updates it.

    `sign` is -1 where the user thinks of a score and not of a loss.
    """
    if not shown:
        yield lambda: None
        return
    limits, drawn = run.session.limits, -math.inf

    def update(final: bool = False) -> None:
        nonlocal drawn
        if run.elapsed - drawn < REFRESH_SECONDS and not final:
            return
        drawn, done = run.elapsed, round(run.cost)
        share = max(done / (limits.max_evals or math.inf), drawn / (limits.max_time or math.inf))
        text = f"{done}/{limits.max_evals} {unit}" if limits.max_evals else f"{done} {unit}"
        if run.problem.outputs.objectives > 1:
            text += f", {len(run.session.front())} on the front"
        elif (answer := run.session.answer()) and math.isfinite(answer.value):
            feasible = not run.session.history.candidate(answer.point).violation
            text += f", best {sign * answer.value:.5g}" if feasible else ", none feasible"
        draw(1 if final else share, text)

    with bar(title or run.method.info.name) as draw:
        yield update
        update(final=True)
