"""What `dfo-tune search` prints."""

import json
import math
from argparse import Namespace
from textwrap import fill
from typing import Any

from sklearn.pipeline import Pipeline

from dfo_tune_cli.source import to_source
from dfo_tune_cli.task import LearningTask
from dfo_tune_cli.tuning import AUTO, Tuned
from dfo_tune_sklearn import TableCleaner
from dfo_tune_sklearn.auto.planning import TOO_FEW_TO_TUNE
from dfo_tune_sklearn.tables.numbers import ANY_SIGN
from dfo_tune_sklearn.validation.diagnostics import explain

JSON_VERSION = 1
_WIDTH = 100
_NEGLIGIBLE = 0.01  # A share of copies that gets no note.
_FLAGS = {"groups": "--groups", "times": "--time", "leak": "--drop"}


def as_text(task: LearningTask, options: Namespace, tuned: Tuned, pipeline: Pipeline) -> str:
    heading, n_splits = f"{task.scoring} (higher is better)", tuned.model.n_splits_
    validation = f"{n_splits}-fold CV" if n_splits > 1 else "validation"
    interval = "  {:.4f} to {:.4f}".format(*tuned.test_interval) if tuned.test_interval else ""
    asked = [("new", options.groups), ("later", options.time)]
    new = " and ".join(f"{which} values of {name!r}" for which, name in asked if name)

    def row(label: str, *numbers: float) -> str:
        cells = (" " * 10 if math.isnan(each) else f"{each:>10.4f}" for each in numbers)
        return "  ".join([f"{f'  {label}':{len(heading)}}", *cells])

    lines = [
        f"{task.kind.capitalize()} of {task.rows.y.name!r} from {task.rows.X.shape[1]} columns: "
        f"{options.model}.",
        f"{tuned.n_fits} fits on {tuned.n_train} rows; {tuned.n_test} rows held out for the "
        f"test.{f' Validation is on {new}.' * bool(new)}",
        "",
        *_readings(task.cleaner),
        *_settings(tuned.best_params),
        "",
        f"{'Ensemble':{len(heading)}}  {validation:>10}  {'weight':>10}",
        *(row(each["model"], each["score"], each["weight"]) for each in _members(tuned)),
        "",
        f"{heading}  {validation:>10}  {'test':>10}{'  95% interval' * bool(interval)}",
        row("untuned", tuned.untuned_score, tuned.untuned_test_score),
        row("ensemble" if options.model == AUTO else "tuned", tuned.best_score, tuned.test_score)
        + interval,
        "",
        "# To rebuild the pipeline:",
        _program(options, pipeline),
    ]
    return "\n".join(lines)


def as_json(task: LearningTask, options: Namespace, tuned: Tuned, pipeline: Pipeline) -> str:
    scores = ("best_score", "test_score", "untuned_score", "untuned_test_score")
    counts = ("n_fits", "n_train", "n_test", "n_copies")
    report = {
        "version": JSON_VERSION,
        "task": task.kind,
        "target": task.rows.y.name,
        "model": options.model,
        "scoring": task.scoring,
        **{key: getattr(options, key) for key in ("quantile", "groups", "time")},
        "kinds": task.cleaner.kinds,
        **{key: getattr(tuned, key) for key in counts},
        **{key: value if math.isfinite(value := getattr(tuned, key)) else None for key in scores},
        "best_params": tuned.best_params,
        "test_interval": tuned.test_interval,
        "diagnostics": tuned.model.diagnostics_,
        "python": _program(options, pipeline),
        "ensemble": _members(tuned),
    }
    return json.dumps(report, indent=2)


def cautions(task: LearningTask, tuned: Tuned) -> list[str]:
    """Say what a reader of the scores should know."""
    score, (low, high) = tuned.test_score, tuned.test_interval or (tuned.test_score,) * 2
    found = [explain(each, _advice) for each in tuned.model.diagnostics_]
    if tuned.n_copies > _NEGLIGIBLE * len(task.rows.y):
        found.append(
            f"{tuned.n_copies:,} row(s) are copies of others, beyond what chance explains. Each "
            "stays on the same side of every split as its original."
        )
    if not math.isfinite(score):
        found.append(f"{task.scoring} is not defined on the test rows. Try another --scoring.")
    elif tuned.test_interval and not low <= tuned.best_score <= high:
        alike = task.rows.times is None and task.test is None
        cause = "Chance in the split can do that" if alike else "The test rows may be different"
        found.append(
            f"Cross-validation ({tuned.best_score:.3g}) and the test ({score:.3g}) disagree: the "
            f"{tuned.n_test:,} test rows give a 95% interval of {low:.3g} to {high:.3g}. {cause}, "
            "and cross-validation is a little optimistic. Rely on neither score alone."
        )
    if tuned.untuned_test_score - score > (high - low) / 4:  # About one standard error.
        found.append(
            f"The untuned model did better on the test ({tuned.untuned_test_score:.3g} against "
            f"{score:.3g}), though not in validation. A larger budget or more rows may help."
        )
    elif tuned.n_train <= TOO_FEW_TO_TUNE:
        found.append(f"{tuned.n_train} rows are too few to tune on, so usual settings were used.")
    elif tuned.best_score <= tuned.untuned_score:
        found.append(
            "Nothing scored above the untuned settings. A larger budget may find something."
        )
    return found


def _advice(kind: str, column: Any) -> str:
    return f"give {_FLAGS[kind]} {column!r}"


def _program(options: Namespace, pipeline: Pipeline) -> str:
    given = {"groups": options.groups, "times": options.time}
    arguments = "".join(f", model__{key}=X[{name!r}]" for key, name in given.items() if name)
    return to_source(pipeline) + f"\n# pipeline.fit(X, y{arguments})" * bool(arguments)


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


def _settings(params: dict[str, Any]) -> list[str]:
    width = max(map(len, params), default=0)
    return ["", "Best settings"] * bool(params) + [
        f"  {name:{width}}  {f'{value:.4g}' if isinstance(value, float) else value}"
        for name, value in params.items()
    ]


def _members(tuned: Tuned) -> list[dict[str, Any]]:
    members = tuned.model.leaderboard_.query("weight > 0").sort_values("weight", ascending=False)
    return members[["model", "score", "weight", "params"]].to_dict("records")
