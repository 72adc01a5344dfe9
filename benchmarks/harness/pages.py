"""Writes the figures into the README and the manual, between their markers."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd
from PIL import Image

from benchmarks.harness.records import RESULTS, ROOT, Records
from benchmarks.harness.suite import Figure

_MARKED = re.compile(r"<!-- figure: (\S+) -->\n(.*?)<!-- end -->", re.DOTALL)
_UNMENTIONED = "python", "numpy", "scipy"  # Their versions are only in the records.


def markdown(table: pd.DataFrame) -> str:
    rows = [
        [table.index.name, *table.columns],
        ["---"] * (1 + table.shape[1]),
        *table.fillna("").itertuples(),
    ]
    return "".join(f"| {' | '.join(map(str, row))} |\n".replace("|  ", "| ") for row in rows)


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def caption(figure: Figure, frames: list[pd.DataFrame]) -> str:
    """Say how many seeds there were, and which code was measured."""
    counts, commits, versions = set(), set(), set()
    for suite, frame in zip(figure.suites, frames, strict=True):
        counts |= set(frame.groupby("entrant")["seed"].nunique())
        commits |= set(
            frame["commit"][[not suite.entrants[name].peer for name in frame["entrant"]]]
        )
        versions |= {item for each in frame["versions"] for item in each.items()}
    seeds = " to ".join(map(str, sorted({min(counts), max(counts)})))
    text = f"Measured with {seeds} seed{'s' * (max(counts) > 1)} at {_listed(sorted(commits))}"
    named = [f"{name} {number}" for name, number in versions if name not in _UNMENTIONED]
    if named and len(figure.suites) < 3:
        text += f", beside {_listed(sorted(named, key=str.lower))}"
    return f"*{text}.*\n"


def _draw(curves: pd.DataFrame, path: Path) -> None:
    """Draw a picture, and store its numbers in it, since its pixels vary with the fonts."""
    from matplotlib.figure import Figure as Canvas

    canvas = Canvas(figsize=(6, 3.4), layout="constrained")
    axes = canvas.subplots()
    axes.plot(curves, marker="o", label=[name.strip("`") for name in curves])
    axes.set(xlabel=curves.index.name, title=curves.columns.name, xticks=curves.index)
    axes.grid(alpha=0.3)
    canvas.legend(frameon=False, loc="outside lower center", ncols=curves.shape[1])
    canvas.savefig(path, dpi=110, metadata={"Description": markdown(curves.round(3))})


def _is_drawn(curves: pd.DataFrame, path: Path) -> bool:
    if not path.exists():
        return False
    with Image.open(path) as picture:
        return picture.info.get("Description") == markdown(curves.round(3))


def render(figure: Figure, results: Path = RESULTS) -> tuple[pd.DataFrame, str]:
    """Give a figure's table and its caption. No seed or problem may be left out."""
    records = [Records(suite, results) for suite in figure.suites]
    for each in records:
        if missing := each.missing():
            raise LookupError(
                f"{each.suite.name} lacks {len(missing)} runs, such as {missing[0]}. "
                f"`make bench ARGS={each.suite.name}` makes them."
            )
    frames = [each.frame() for each in records]
    return figure.make(*frames), caption(figure, frames) if frames else ""


def outdated(
    figures: Mapping[str, Figure],
    root: Path = ROOT,
    results: Path = RESULTS,
    *,
    write: bool = False,
) -> Iterator[Path]:
    """Give the pages and pictures that differ from the records, and write them if asked."""

    def filled(marked: re.Match[str]) -> str:
        table, note = render(figures[marked[1]], results)
        parts = f"<!-- figure: {marked[1]} -->\n", markdown(table), note, "<!-- end -->"
        return "\n".join(filter(None, parts))

    for page in [root / "README.md", *sorted(root.glob("docs/**/*.md"))]:
        text = page.read_text(encoding="utf-8")
        if (new := _MARKED.sub(filled, text)) != text:
            if write:
                page.write_text(new, encoding="utf-8")
            yield page
    for name in (name for name in figures if name.endswith(".png")):
        curves, _ = render(figures[name], results)
        if not _is_drawn(curves, path := root / "docs" / name):
            if write:
                _draw(curves, path)
            yield path
