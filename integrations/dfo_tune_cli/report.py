"""What the command prints."""

import json
import math

from dfo_tune_cli.source import to_source
from dfo_tune_cli.task import FOLDS, Task
from dfo_tune_cli.tuning import Tuned

JSON_VERSION = 1


def as_text(task: Task, model: str, tuned: Tuned) -> str:
    width = max(map(len, tuned.best_params))
    settings = [
        f"  {name:{width}}  {f'{value:.4g}' if isinstance(value, float) else value}"
        for name, value in tuned.best_params.items()
    ]
    heading = f"{task.scoring} (higher is better)"
    scores = [
        f"{label:{len(heading)}}  {cv:>10.4f}  {test:>10.4f}"
        for label, cv, test in [
            ("  untuned", tuned.untuned_score, tuned.untuned_test_score),
            ("  tuned", tuned.best_score, tuned.test_score),
        ]
    ]
    lines = [
        f"{task.kind.capitalize()} of {task.y.name!r} from {task.X.shape[1]} columns: {model}.",
        f"{tuned.n_fits} fits on {tuned.n_train} rows; {tuned.n_test} rows held out for the test.",
        "",
        "Best settings",
        *settings,
        "",
        f"{heading}  {f'{FOLDS}-fold CV':>10}  {'test':>10}",
        *scores,
        "",
        "# To rebuild the pipeline:",
        to_source(tuned.pipeline),
    ]
    return "\n".join(lines)


def as_json(task: Task, model: str, tuned: Tuned) -> str:
    scores = ("best_score", "test_score", "untuned_score", "untuned_test_score")
    report = {
        "version": JSON_VERSION,
        "task": task.kind,
        "target": task.y.name,
        "model": model,
        "scoring": task.scoring,
        "n_fits": tuned.n_fits,
        "best_params": tuned.best_params,
        **{key: value if math.isfinite(value := getattr(tuned, key)) else None for key in scores},
        "python": to_source(tuned.pipeline),
    }
    return json.dumps(report, indent=2)
