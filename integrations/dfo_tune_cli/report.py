"""What the command prints."""

import json
import math
from textwrap import fill

from dfo_tune_cli.source import to_source
from dfo_tune_cli.task import LearningTask
from dfo_tune_cli.tuning import Tuned
from dfo_tune_sklearn import TableCleaner
from dfo_tune_sklearn.tables.numbers import ANY_SIGN

JSON_VERSION = 1
_WIDTH = 100


def as_text(task: LearningTask, model: str, tuned: Tuned) -> str:
    heading = f"{task.scoring} (higher is better)"
    validation = f"{tuned.n_splits}-fold CV" if tuned.n_splits > 1 else "validation"
    labels = ("untuned boosting", "ensemble") if tuned.ensemble else ("untuned", "tuned")
    scores = [
        f"{f'  {label}':{len(heading)}}  {_score(cv)}  {_score(test)}"
        for label, cv, test in [
            (labels[0], tuned.untuned_score, tuned.untuned_test_score),
            (labels[1], tuned.best_score, tuned.test_score),
        ]
    ]
    lines = [
        f"{task.kind.capitalize()} of {task.y.name!r} from {task.X.shape[1]} columns: {model}.",
        f"{tuned.n_fits} fits on {tuned.n_train} rows; {tuned.n_test} rows held out for the test.",
        "",
        *_readings(tuned.pipeline[0]),
        "",
        *(_members(tuned, len(heading), validation) if tuned.ensemble else _settings(tuned)),
        "",
        f"{heading}  {validation:>10}  {'test':>10}",
        *scores,
        "",
        "# To rebuild the pipeline:",
        to_source(tuned.pipeline),
    ]
    return "\n".join(lines)


def _readings(cleaner: TableCleaner) -> list[str]:
    """List the columns of each kind, with any unit, decimal comma, order of dates and zone."""
    columns: dict[str, list[str]] = {}
    for name, reading in zip(cleaner.columns_, cleaner.readings_, strict=True):
        convention = {".": None, ",": "decimal comma"}.get(
            mark := reading.get("convention") or "", mark
        )
        units = [each for each in reading.get("units", ()) if each != ANY_SIGN]
        details = [*units, "seconds" * ("minutes" in reading), convention, reading.get("zone")]
        remark = ", ".join(filter(None, details))
        columns.setdefault(reading["kind"], []).append(f"{name} ({remark})" if remark else name)
    lines = (f"{kind:8}  {', '.join(names)}" for kind, names in columns.items())
    return [
        "Columns, as read (--kind changes that)",
        *(fill(each, _WIDTH, initial_indent="  ", subsequent_indent=" " * 12) for each in lines),
    ]


def _score(value: float) -> str:
    return " " * 10 if math.isnan(value) else f"{value:>10.4f}"


def _settings(tuned: Tuned) -> list[str]:
    width = max(map(len, tuned.best_params))
    return ["Best settings"] + [
        f"  {name:{width}}  {f'{value:.4g}' if isinstance(value, float) else value}"
        for name, value in tuned.best_params.items()
    ]


def _members(tuned: Tuned, width: int, validation: str) -> list[str]:
    return [f"{'Ensemble':{width}}  {validation:>10}  {'weight':>10}"] + [
        f"  {member['model']:{width - 2}}  {_score(member['score'])}  {member['weight']:>10.2f}"
        for member in tuned.ensemble
    ]


def as_json(task: LearningTask, model: str, tuned: Tuned) -> str:
    scores = ("best_score", "test_score", "untuned_score", "untuned_test_score")
    report = {
        "version": JSON_VERSION,
        "task": task.kind,
        "target": task.y.name,
        "model": model,
        "scoring": task.scoring,
        "kinds": tuned.pipeline[0].kinds,
        "n_fits": tuned.n_fits,
        "best_params": tuned.best_params,
        **{key: value if math.isfinite(value := getattr(tuned, key)) else None for key in scores},
        "python": to_source(tuned.pipeline),
    }
    if tuned.ensemble:
        keys = ("model", "score", "weight", "params")
        report["ensemble"] = [{key: member[key] for key in keys} for member in tuned.ensemble]
    return json.dumps(report, indent=2)
