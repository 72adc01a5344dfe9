"""MkDocs hooks, which add the pages that come from the code and from outside docs/.

The manual's links are those of the repository, so that it can be read there too. Here they are
turned into links within the site.
"""

import posixpath
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import dfo_tune
from dfo_tune.methods import base
from dfo_tune.methods.registry import METHODS

ROOT = Path(__file__).parents[1]
TOP_PAGES = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CHANGELOG.md": "changelog.md",
}
# Each page of the API reference has a title, and the public names of some packages.
API_PAGES = {
    "scikit-learn": ("scikit-learn", "dfo_tune_sklearn"),
    "optuna": ("Optuna", "dfo_tune_optuna"),
    "policy-search": ("Policy search", "dfo_tune_gym"),
    "agents": ("Tuning agents", "dfo_tune_sb3"),
    "robustness": ("Robustness", "dfo_tune_attack"),
    "minimize": ("Minimizing a function", ("dfo_tune.api", "dfo_tune.methods.registry")),
    "problems": ("Spaces, constraints and structure", "dfo_tune.problem"),
    "plots": ("Pictures", "dfo_tune_plots"),
}
LEADING = {"DFOSampler", "DFOSearchCV", "PolicySearch", "attack", "minimize"}  # On their pages.
LINK = re.compile(r"(?<=\]\()(?!https?:|#)([^)#]+)")


def entry(thing: Any, *, members: bool = True, level: int = 2) -> str:
    options = f"heading_level: {level}" + ("" if members else ", members: false")
    return f"::: {thing.__module__}.{thing.__name__}\n    options: {{{options}}}\n"


def families() -> dict[str, list[type[base.Method]]]:
    found = defaultdict(list)
    for method in METHODS.values():
        found[method.info.family.replace("_", " ").capitalize()].append(method)
    return found


def api_pages() -> dict[str, str]:
    names = sorted(dir(dfo_tune), key=lambda name: (name not in LEADING, name.lower()))
    public = [getattr(dfo_tune, name) for name in names]
    pages = {
        name: [
            f"# {title}\n",
            *(entry(each) for each in public if each.__module__.startswith(home)),
        ]
        for name, (title, home) in API_PAGES.items()
    }
    authoring = [getattr(base, name) for name in base.__all__ if name not in ("CONVERGED", "Steps")]
    pages["base"] = [
        "# dfo_tune.methods.base\n\nSee [writing a method](../writing-methods.md).\n",
        *map(entry, authoring),
        entry(dfo_tune.MethodContract, members=False),
    ]
    pages["methods"] = ["# Methods\n"]
    for family, methods in families().items():
        pages["methods"] += [f"## {family}\n", *(entry(m, members=False, level=3) for m in methods)]
    return {f"api/{name}.md": "\n".join(parts) for name, parts in pages.items()}


def link_to_options(row: re.Match[str]) -> str:
    """Link the name that opens a row of the reference to its method's entry."""
    method = METHODS.get(row[1])
    return f"| [`{row[1]}`][{method.__module__}.{method.__name__}]" if method else row[0]


def place_in_site(path: str) -> str:
    """Give the page for a path within the repository."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return TOP_PAGES.get(path, f"source/{path}.md")


def linked_from(page: str, link: str) -> str:
    """Give the path within the repository of a link on a page of the site."""
    folder = "" if page in TOP_PAGES.values() else posixpath.dirname(f"docs/{page}")
    return posixpath.normpath(posixpath.join(folder, link))


def on_files(files: Files, config: Any) -> Files:
    def add(page: str, text: str) -> None:
        files.append(File.generated(config, page, content=text))

    for path, page in TOP_PAGES.items():
        add(page, (ROOT / path).read_text(encoding="utf-8"))
    for page, text in api_pages().items():
        add(page, text)
    linked = {
        linked_from(file.src_uri, link)
        for file in files.documentation_pages()
        for link in LINK.findall(file.content_string)
    }
    for path in sorted(each for each in linked if each.endswith(".py")):
        code = (ROOT / path).read_text(encoding="utf-8")
        add(place_in_site(path), f"# {posixpath.basename(path)}\n\n````python\n{code}````\n")
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    here = page.file.src_uri

    def within_site(link: re.Match[str]) -> str:
        target = place_in_site(linked_from(here, link[0]))
        return posixpath.relpath(target, posixpath.dirname(here) or ".")

    if here.startswith("source/"):
        return markdown
    if here == "reference.md":
        markdown = re.sub(r"(?m)^\| `([\w-]+)`", link_to_options, markdown)
    return LINK.sub(within_site, markdown)
