"""Run the benchmarks whose records are missing or stale, and rewrite the figures from them."""

import argparse
import os
import sys
from pathlib import Path

from benchmarks import data
from benchmarks.catalog import FIGURES, QUICK, SUITES
from benchmarks.harness import ablation, pages, runner
from benchmarks.harness.records import RESULTS, Records, version
from benchmarks.harness.suite import Suite


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("make bench ARGS=", description=__doc__)
    add = parser.add_argument
    add("suites", nargs="*", metavar="SUITE", help=f"quick, or any of {', '.join(SUITES)}")
    add("--list", action="store_true", help="only say how many runs are due")
    add("--figures", action="store_true", help="only rewrite the figures")
    add("--download", action="store_true", help="only assemble the data folder")
    add("--only", choices=["ours", "peers"], help="by the clock, a peer runs only beside ours")
    add("--ablate", nargs="+", metavar="NAME=VALUE", help="an option, or a constant's dotted path")
    add("--seeds", type=int, default=3, help="for an ablation (default: 3)")
    add("--jobs", type=int, default=os.cpu_count(), help="processes (default: one for each core)")
    add("--results", type=Path, default=RESULTS, help="keep the records in another folder")
    return parser


def _chosen(names: list[str]) -> list[Suite]:
    groups = {"quick": QUICK} | {name: [suite] for name, suite in SUITES.items()}
    for name in set(names) - set(groups):
        raise ValueError(f"There is no suite {name!r}. Choose from {', '.join(groups)}.")
    return [suite for name in names or SUITES for suite in groups[name]]


def _due(records: Records, only: str | None, quick: bool) -> list[list[runner.Run]]:
    """Give the runs to make, once sure that their packages are installed."""
    suite, groups = records.suite, []
    wanted = set((suite.sample() if quick else suite).runs())
    for runs in filter(wanted.issuperset, runner.due(records)):
        peers = [suite.entrants[run.entrant].peer for run in runs]
        if only is None or (only == "peers") == all(peers):
            groups.append(runs)
            for name in (name for peer in peers for name in peer if version(name) is None):
                raise ValueError(f"{suite.name} needs {name}, which `make bench` installs.")
    return groups


def main(options: argparse.Namespace) -> int:
    if options.download:
        failures = data.assemble()
        print(*failures or [f"The data is in {data.folder()}."], sep="\n")
        return bool(failures)
    suites, folder = [] if options.figures else _chosen(options.suites), options.results
    if options.ablate:
        if len(suites) != 1:
            raise ValueError("Name the one suite in which to ablate.")
        suites = [ablation.ablated(suites[0], options.ablate, options.seeds)]
        folder /= "ablations"
    failures, all_records = 0, [Records(suite, folder) for suite in suites]
    quick = "quick" in options.suites
    for records, groups in [(each, _due(each, options.only, quick)) for each in all_records]:
        print(f"{records.suite.name}: {sum(map(len, groups))} runs are due", flush=True)
        if groups and not options.list:
            failures += runner.run(records, groups, options.jobs)
            if not options.ablate:  # Other ablations share its file.
                records.compact()
    if options.ablate and not (options.list or failures):
        print(pages.markdown(ablation.comparison(all_records[0].frame())))
    elif quick and not (options.list or failures or options.only):
        frames = (Records(suite.sample(), folder).frame() for suite in QUICK)
        print(pages.markdown(FIGURES["headlines"].make(*frames)))
    elif folder == RESULTS and not (options.list or failures or options.only):
        for path in pages.outdated(FIGURES, write=True):
            print(f"Rewrote {path.name}")
    return bool(failures)


if __name__ == "__main__":
    try:
        sys.exit(main(_parser().parse_args()))
    except (FileNotFoundError, LookupError, ValueError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(
            "\nInterrupted. The finished runs are kept, and the same command goes on from them."
        )
