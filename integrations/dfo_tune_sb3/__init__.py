"""Tuning Stable-Baselines3's agents. Import `AgentSearch` from `dfo_tune`."""

from dfo_tune.checks import require

require("stable_baselines3", "2.7", extra="sb3")
