"""Another import path of the interface for writing a method. See `dfo_tune.methods.base`."""

from dfo_tune.methods.base import Algorithm, Measured, Steps, evaluate, measure, sample
from dfo_tune.methods.base.steps import Request

__all__ = ["Algorithm", "Measured", "Request", "Steps", "evaluate", "measure", "sample"]
