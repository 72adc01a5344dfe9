"""Attacks on models of images, signals and other arrays, in torch."""

from dfo_tune.checks import require

require("torch", "2.4", extra="torch")
