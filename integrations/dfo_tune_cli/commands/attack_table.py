"""`dfo-tune attack` on a saved model and a table."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from dfo_tune.checks import unknown_name
from dfo_tune.files import replace_file
from dfo_tune_attack.attack import attack
from dfo_tune_attack.result import AttackResult
from dfo_tune_cli.commands.attack_output import (
    FIGURES,
    save_reports,
    search_and_report,
    search_options,
)
from dfo_tune_cli.saving import as_csv, check_csv, check_outputs
from dfo_tune_cli.tables.reading import ambiguities_as_flags, read_table
from dfo_tune_cli.terminal import note, notes_unless_failing, show, warnings_as_notes
from dfo_tune_sklearn.saving import load_pipeline
from dfo_tune_sklearn.tables.categories import match_spellings, spelling_key
from dfo_tune_sklearn.tables.names import find_column

DEFAULT_ROWS = 200


def attack_table(options: Namespace) -> None:
    options.model = Path(options.model)
    with notes_unless_failing(), warnings_as_notes():
        check_outputs(
            options, ["save", "report", *FIGURES], figures=FIGURES, inputs=["model", "data"]
        )
        check_csv(options.save, "--save")
        settings, model = search_options(options), load_pipeline(options.model)
        if not is_classifier(model):
            raise ValueError("The model predicts numbers, and attack needs classes. Give another.")
        cleaner = model[0].declare(options.decimal, options.dates)
        cells = read_table(options.data, options.encoding, cleaner.columns_)[0]
        with ambiguities_as_flags():
            table = cleaner.transform(cells)
        classes = {str(each): each for each in model.classes_.tolist()}
        labels = _read_labels(cells, options.labels, classes, cleaner.columns_)
        rows = _choose_rows(len(table), labels, options)
        settings |= _limits(options, cleaner) | {"target": _find_class(options.target, classes)}

    def search() -> AttackResult:
        truth = None if labels is None else labels.iloc[rows].map(classes).tolist()
        return attack(model[1:], table.iloc[rows], truth, reference=table, **settings)

    def report(result: AttackResult) -> None:
        show(result.to_json() if options.json else repr(result))
        save_reports(result, options, None)
        if options.save is not None:
            _save_examples(result, options.save)

    search_and_report(search, report)


def _read_labels(
    cells: pd.DataFrame, name: str | None, classes: dict[str, Any], features: list[str]
) -> pd.Series | None:
    """Give the true classes as the model spells them, from a named column or the one that fits."""

    def read(column: str) -> pd.Series:
        return match_spellings(cells[column], classes)

    if name is not None:
        labels = read(find_column(name, list(cells)))
        if len(unknown := labels[labels.notna() & ~labels.isin(list(classes))]):
            raise unknown_name(f"class in column {name!r}:", unknown.iloc[0], classes)
        return labels
    used = {find_column(each, list(cells)) for each in features}
    unused = {column: read(column).dropna() for column in cells if column not in used}
    fitting = [
        c for c, labels in unused.items() if len(labels) and labels.isin(list(classes)).all()
    ]
    if len(fitting) == 1:
        note(f"Column {fitting[0]!r} is taken for the true classes.")
        return read(fitting[0])
    note("The model's predictions stand in for the true classes. Name those with --labels.")
    return None


def _choose_rows(n: int, labels: pd.Series | None, options: Namespace) -> np.ndarray[Any, Any]:
    rows = np.arange(n) if labels is None else np.flatnonzero(labels.notna())
    if len(rows) < n:
        note(f"Left out {n - len(rows):,} row(s) without a class.")
    if len(rows) <= (most := int(options.rows or DEFAULT_ROWS)):
        return rows
    note(f"Attacking {most:,} random rows of {len(rows):,}. Give --rows for more.")
    return np.sort(np.random.default_rng(options.seed).choice(rows, most, replace=False))


def _limits(options: Namespace, cleaner: Any) -> dict[str, Any]:
    def find(names: list[str] | None) -> list[str]:
        return [find_column(name, cleaner.columns_) for name in names or ()]

    up, down = find(options.up), find(options.down)
    if both := [name for name in up if name in down]:
        raise ValueError(f"Column {both[0]!r} is in --up and in --down. To fix it, use --freeze.")
    kinds = zip(cleaner.columns_, cleaner.kinds_, strict=True)
    return {
        "freeze": find(options.freeze) + [name for name, kind in kinds if kind == "text"],
        "direction": dict.fromkeys(up, "up") | dict.fromkeys(down, "down"),
    }


def _find_class(text: str | None, classes: dict[str, Any]) -> Any:
    alike = {spelling_key(name): each for name, each in classes.items()}
    if text is not None and text not in classes and spelling_key(text) not in alike:
        raise unknown_name("class", text, classes)
    return None if text is None else classes.get(text, alike[spelling_key(text)])


def _save_examples(result: AttackResult, path: Path) -> None:
    changed = result.success & (result.distance > 0)
    examples = result.x_adv[changed].convert_dtypes(convert_string=False)
    cells = examples.astype(object).where(examples.notna(), "").to_numpy().tolist()
    rows = zip(examples.index, cells, result.adversarial_labels[changed].tolist(), strict=True)
    header = [examples.index.name or "row", *examples.columns, "prediction"]
    replace_file(path, as_csv([header, *([i, *own, label] for i, own, label in rows)]).encode())
    note(f"Wrote {len(cells):,} adversarial row(s) to {str(path)!r}.")
