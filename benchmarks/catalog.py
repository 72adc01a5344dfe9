"""Every suite, and every figure that the README and the manual make from their records."""

import pandas as pd

from benchmarks import methods, reference
from benchmarks.constrained import verdicts
from benchmarks.harness.suite import Figure
from benchmarks.noise import gaps, intervals, means, rugged
from benchmarks.overheads import entry_points
from benchmarks.policy import returns
from benchmarks.robustness import images
from benchmarks.sampler import pruning, trials, warm_starts, workers
from benchmarks.smooth import profiles
from benchmarks.tabular import automl, fits, timed
from benchmarks.trainings import agents, tuners

# The suites behind the README's table, which are also the quick tier.
QUICK = (
    *(automl.AUTOML, timed.TIMED_SEARCH, trials.SAMPLER, pruning.PRUNING),
    *(tuners.TRAININGS, returns.POLICIES, images.SCORES, images.LABELS),
)


def _headlines(*records: pd.DataFrame) -> pd.DataFrame:
    tables, search, sampler, pruner, trainings, policies, scores, labels = records
    seconds = {suite.name: f"{suite.budget} s" for suite in QUICK}
    epochs, queries = f"{pruning.PRUNING.budget} trainings", f"{images.SCORES.budget:,} queries"
    tpe = "Optuna's TPE with early stopping"
    rows = [
        (
            automl.AUTOML.default,
            "AutoGluon, on seven metrics",
            seconds["automl"],
            timed.headline(tables, automl.AUTOGLUON),
        ),
        *(
            (
                "`DFOSearchCV` on LightGBM",
                peer,
                seconds["timed-search"],
                timed.headline(search, peer),
            )
            for peer in (tpe, "FLAML")
        ),
        *(
            (trials.OURS, peer, f"{trials.SAMPLER.budget} trials", trials.headline(sampler, peer))
            for peer in ("`TPESampler`", "`GPSampler`")
        ),
        (pruning.PRUNING.default, pruning.HYPERBAND, epochs, pruning.headline(pruner)),
        (
            "`minimize` on ARLBench's agents",
            "RL Zoo's recipe",
            f"{tuners.TRAININGS.budget} trainings",
            tuners.headline(trainings),
        ),
        (
            returns.POLICIES.default,
            "Stable-Baselines3's PPO",
            seconds["policies"],
            returns.headline(policies),
        ),
        ("`attack` on scores", "torchattacks' Square", queries, images.scores_headline(scores)),
        (
            "`attack` on labels",
            "Foolbox's and ART's HopSkipJump",
            queries,
            images.labels_headline(labels),
        ),
    ]
    return pd.DataFrame(rows, columns=["dfo-tune", "Peer", "Budget", "Result"]).set_index(
        "dfo-tune"
    )


FIGURES = {
    "headlines": Figure(QUICK, _headlines),
    "automl": Figure((automl.AUTOML,), automl.standings),
    "promises": Figure((automl.AUTOML,), automl.promises),
    "timed-search": Figure((timed.TIMED_SEARCH,), timed.standings),
    "search": Figure((fits.SEARCH,), fits.regrets),
    "sampler": Figure((trials.SAMPLER,), trials.table),
    "sampler.png": Figure((trials.SAMPLER,), trials.curves),
    "recommend": Figure((trials.SAMPLER,), trials.coverage),
    "warm-starts": Figure((warm_starts.WARM_STARTS,), warm_starts.table),
    "sampler-workers": Figure((workers.WORKERS,), workers.table),
    "pruning": Figure((pruning.PRUNING,), pruning.table),
    "trainings": Figure((tuners.TRAININGS,), tuners.table),
    "policies": Figure((returns.POLICIES,), returns.returns),
    "agents": Figure((agents.AGENTS,), agents.table),
    "attack": Figure((images.SCORES, images.LABELS), images.table),
    "jobs": Figure(tuple(methods.JOBS.values()), methods.table),
    "rugged": Figure((rugged.RUGGED,), rugged.table),
    "smooth": Figure((profiles.SMOOTH,), profiles.table),
    "constraints": Figure((verdicts.CONSTRAINTS,), verdicts.table),
    "noise": Figure((gaps.NOISE,), gaps.table),
    "means": Figure((means.MEANS,), means.table),
    "intervals": Figure((intervals.INTERVALS,), intervals.table),
    "overheads": Figure((entry_points.OVERHEADS,), entry_points.table),
    "methods": Figure((), reference.methods_by_job),
}
SUITES = {suite.name: suite for figure in FIGURES.values() for suite in figure.suites}
