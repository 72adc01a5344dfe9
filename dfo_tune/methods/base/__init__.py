"""All that is needed to write a method. See docs/writing-methods.md.

Subclass `Algorithm` and write one generator from `evaluate`, `sample` and `measure`. A method that
must react to each result as it arrives subclasses `Method` and `Strategy` instead.
"""

from dfo_tune.methods.base.algorithm import Algorithm
from dfo_tune.methods.base.endings import CONVERGED
from dfo_tune.methods.base.evaluations import Candidate, Outcome, Query
from dfo_tune.methods.base.history import RunHistory
from dfo_tune.methods.base.protocol import Method, MethodInfo, Recommendation, Strategy
from dfo_tune.methods.base.steps import Measured, Steps, evaluate, measure, sample
from dfo_tune.problem.problem import Problem

__all__ = [
    "CONVERGED",
    "Algorithm",
    "Candidate",
    "Measured",
    "Method",
    "MethodInfo",
    "Outcome",
    "Problem",
    "Query",
    "Recommendation",
    "RunHistory",
    "Steps",
    "Strategy",
    "evaluate",
    "measure",
    "sample",
]
