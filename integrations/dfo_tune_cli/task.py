"""From the command's files and options to a learning task."""

from argparse import Namespace
from collections.abc import Container
from typing import Any, NamedTuple

import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.metrics import make_scorer, mean_pinball_loss

from dfo_tune_cli.tables.reading import ambiguities_as_flags, read_table
from dfo_tune_cli.target import as_classes, choose_scoring, read_target
from dfo_tune_cli.terminal import note
from dfo_tune_sklearn import TableCleaner
from dfo_tune_sklearn.auto.targets import rank_times
from dfo_tune_sklearn.search import check_scorer_name
from dfo_tune_sklearn.tables.categories import are_phrases, spelling_key
from dfo_tune_sklearn.tables.cells import split_cells
from dfo_tune_sklearn.tables.names import find_column, name_key
from dfo_tune_sklearn.validation.copies import find_copies

_FEWEST_ROWS = 20  # Enough for a test set and five folds of a few rows each.
_NAME_LIKE = 0.9  # Text that is this distinct identifies rows, and cannot generalize.
_SAMPLED_TEXTS = 1000


class Rows(NamedTuple):
    """A file's rows that have a target, with their clean features and their groups' names."""

    X: pd.DataFrame
    y: pd.Series
    groups: Any = None
    times: Any = None


class LearningTask(NamedTuple):
    rows: Rows
    test: Rows | None  # Those of --test.
    cleaner: TableCleaner
    kind: str  # "classification" or "regression".
    scoring: str
    scorer: Any
    pos_label: Any


def read_task(options: Namespace) -> LearningTask:
    check_scorer_name(options.scoring)
    cells, separator = _load(options)
    target = find_column(options.target or "target", names := list(cells))
    if cells.shape[1] < 2 or not len(cells):
        raise ValueError("The file holds no table with rows, and with a column beside the target.")
    kinds = {find_column(name, names): kind for name, kind in options.kind}
    groups, time = (each and find_column(each, names) for each in (options.groups, options.time))
    unused = {groups, *(find_column(name, names) for name in options.drop)}
    if target in kinds:
        raise ValueError(f"{target!r} is the target. To say how it is read, give --task.")
    if target in {*unused, time}:
        raise ValueError(
            f"{target!r} is the target. Give --groups, --time or --drop another column."
        )
    if not (used := [name for name in names if name not in {*unused, target}]):
        raise ValueError("No column is left to predict from. Add some beside the target.")
    declared = {name: kinds.get(name) for name in names if name in {*used, time}}
    cleaner = TableCleaner(declared, options.decimal, options.dates)
    with ambiguities_as_flags():
        table = cleaner.fit_transform(cells, doubts_points=separator == ";")
        y, kind = read_target(cells[target], options.task, options, separator == ";")
    if len(y := _known(y)) < _FEWEST_ROWS:
        raise ValueError(
            f"Only {len(y)} rows have a value for {target!r}. Give at least {_FEWEST_ROWS}."
        )
    table = table.loc[y.index]
    times = rank_times(table[time], None, None) if time else None
    X = _features(table[used], kept=kinds)
    rows = Rows(X, y, _names(cells[groups][y.index]) if groups else None, times)
    for name, values in [(groups, rows.groups), (time, times)]:
        if name and (count := len(pd.unique(values))) < (least := 2 if options.test else 3):
            raise ValueError(
                f"Column {name!r} has {count} distinct value(s), and {least} are needed to train, "
                "validate and test on different ones. Give more, or a column with finer values."
            )
    scoring, pos_label = choose_scoring(y, kind, options)
    pinball = make_scorer(mean_pinball_loss, alpha=options.quantile, greater_is_better=False)
    scorer, cleaner = pinball if options.quantile else scoring, cleaner.select(list(X))
    task = LearningTask(rows, None, cleaner, kind, scoring, scorer, pos_label)
    if options.test is None:
        return task
    _note_overlap(rows, test := _read_test(task, options), kind)
    return task._replace(test=test)


def _load(options: Namespace) -> tuple[pd.DataFrame, str]:
    if options.file is None:
        note("No FILE was given, so this is scikit-learn's diabetes data.")
        return load_diabetes(as_frame=True, scaled=False).frame, ""
    if options.target is None:
        raise ValueError("Name the column to predict with --target COLUMN.")
    return read_table(options.file, options.encoding, [options.target])


def _read_test(task: LearningTask, options: Namespace) -> Rows:
    """Read the file of --test as the training file was read. Its groups may be absent."""
    target, cleaner = task.rows.y.name, task.cleaner
    try:
        cells, separator = read_table(options.test, options.encoding, [target, *cleaner.columns_])
        with ambiguities_as_flags():
            X, column = cleaner.transform(cells), cells[find_column(target, list(cells))]
            if task.kind == "regression":
                y = read_target(column, task.kind, options, separator == ";")[0]
            else:
                y = as_classes(column, task.rows.y).rename(target)
        if not len(y := _known(y)):
            raise ValueError(f"No row has a value for {target!r}. Give some that do.")
    except ValueError as error:
        raise ValueError(f"In --test {str(options.test)!r}: {error}") from None
    found = [
        name for name in cells if options.groups and name_key(name) == name_key(options.groups)
    ]
    return Rows(X.loc[y.index], y, _names(cells[found[0]][y.index]) if found else None)


def _note_overlap(train: Rows, test: Rows, kind: str) -> None:
    """Say so if the test file holds what the training file does."""
    X, y, n = pd.concat([train.X, test.X]), pd.concat([train.y, test.y]), len(train.y)
    copies = find_copies(
        [each.to_numpy() for _, each in X.items()], y.to_numpy(), kind != "regression"
    )
    seen = {"are copies of training rows": 0 if copies is None else (copies[n:] < n).sum()}
    if test.groups is not None:
        seen["are of groups that training has"] = pd.Series(test.groups).isin(train.groups).sum()
    for how in filter(seen.get, seen):
        note(
            f"{seen[how]:,} of the {len(test.y):,} test rows {how}, which flatters the test score."
        )


def _known(y: pd.Series) -> pd.Series:
    if not (known := y.notna()).all():
        note(f"Left out {(~known).sum()} row(s) without a value for {y.name!r}.")
    return pd.Series(y[known].tolist(), y.index[known], name=y.name)


def _names(cells: pd.Series) -> Any:
    """Give each row's group, however its name is spelt."""
    texts, codes = split_cells(cells)
    return pd.Series(map(spelling_key, texts.tolist()), dtype=object).to_numpy()[codes]


def _features(X: pd.DataFrame, kept: Container[str]) -> pd.DataFrame:
    def useless(column: pd.Series) -> bool:
        if column.name in kept or column.dtype != object:
            return not column.count()
        if are_phrases(column.dropna().iloc[:_SAMPLED_TEXTS].tolist()):
            return False  # Sentences share words, and names do not.
        return not column.count() or column.nunique() > _NAME_LIKE * len(column)

    if dropped := [name for name, column in X.items() if useless(column)]:
        note(f"Left out columns that are empty or differ in every row: {repr(dropped)[1:-1]}.")
    if len(dropped) == X.shape[1]:
        raise ValueError("No column is left to predict from. Add some beside the target.")
    return X.drop(columns=dropped)
