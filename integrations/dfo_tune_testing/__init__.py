"""Tests for other people's methods."""

from importlib import import_module

from dfo_tune.checks import require

require("pytest", "8.0", extra="testing")
import_module("pytest").register_assert_rewrite(f"{__name__}.contract")
