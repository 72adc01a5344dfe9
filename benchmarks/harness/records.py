"""The records of runs, in a file of JSON lines for each suite, and whether they are stale."""

import ast
import hashlib
import json
import platform
import subprocess
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.harness.suite import Entrant, Run, Suite, Values

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "benchmarks" / "results"

Record = dict[str, Any]


def _digest(parts: Iterable[object]) -> str:
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()[:10]


def _code(path: Path) -> str:
    """Give a file's content, less any comments and docstrings, which change no result."""
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".py":
        return text
    tree = ast.parse(text)
    for node in ast.walk(tree):
        documented = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
        if documented and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.dump(tree)


@cache
def source_digest(package: Path) -> str:
    paths = sorted(path for path in package.rglob("*") if path.suffix in (".py", ".json"))
    return _digest((path.relative_to(package).as_posix(), _code(path)) for path in paths)


@cache
def commit() -> str:
    """Give the commit, with a plus sign if the library or the benchmarks differ from it."""

    def git(*arguments: str) -> str:
        done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, text=True)
        return done.stdout.strip()

    code = "dfo_tune", "integrations", "benchmarks/*.py"
    head = git("rev-parse", "--short=7", "HEAD") or "unknown"
    return head + "+" * bool(git("status", "--porcelain", "--", *code))


@cache
def version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def stamp(suite: Suite, entrant: Entrant) -> str:
    """Digest what a run depends on. A record is stale once this has changed."""
    settings = suite.revision, suite.budget, dict(entrant.options), dict(entrant.constants)
    versions = map(version, (*suite.libraries, *entrant.peer))
    ours = [ROOT / "dfo_tune", *(ROOT / "integrations" / name for name in suite.sources)]
    return _digest([*settings, *versions, *map(source_digest, [] if entrant.peer else ours)])


class Records:
    """One suite's records. A new one is appended at once, and replaces any of the same run."""

    def __init__(self, suite: Suite, folder: Path = RESULTS) -> None:
        self.suite, self.path = suite, folder / f"{suite.name}.jsonl"
        text = self.path.read_text(encoding="utf-8") if self.path.exists() else ""
        lines = map(json.loads, text.splitlines())
        self._by_run = {Run(*(line[key] for key in Run._fields)): line for line in lines}
        self._stamps: dict[str, str] = {}

    def missing(self) -> list[Run]:
        return [run for run in self.suite.runs() if run not in self._by_run]

    def is_fresh(self, run: Run) -> bool:
        return self._by_run.get(run, {}).get("stamp") == self.stamp(run.entrant)

    def stamp(self, entrant: str) -> str:
        if entrant not in self._stamps:
            self._stamps[entrant] = stamp(self.suite, self.suite.entrants[entrant])
        return self._stamps[entrant]

    def add(self, results: dict[Run, Values]) -> None:
        for run, values in results.items():
            names = "numpy", "scipy", *self.suite.libraries, *self.suite.entrants[run.entrant].peer
            versions = {"python": platform.python_version()} | {n: version(n) for n in names}
            origin = {"commit": commit(), "versions": versions, "stamp": self.stamp(run.entrant)}
            self._by_run[run] = run._asdict() | {"values": values} | origin
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a", encoding="utf-8") as file:
            file.write(self._lines(results))

    def compact(self) -> None:
        """Rewrite the file in order, without replaced records or runs that the suite has lost."""
        partial = self.path.with_suffix(".partial")
        partial.write_text(self._lines(sorted(self._present())), encoding="utf-8")
        partial.replace(self.path)

    def frame(self) -> pd.DataFrame:
        """Give a row for each run, in the suite's order, with a column for each value."""
        records = (self._by_run[run] for run in self._present())
        return pd.DataFrame([record | record["values"] for record in records])

    def _present(self) -> list[Run]:
        return [run for run in self.suite.runs() if run in self._by_run]

    def _lines(self, runs: Iterable[Run]) -> str:
        return "".join(json.dumps(self._by_run[run], separators=(",", ":")) + "\n" for run in runs)
