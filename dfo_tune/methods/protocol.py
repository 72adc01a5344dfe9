"""Another import path of the interface for writing a method. See `dfo_tune.methods.base`."""

from dfo_tune.methods.base import Method, MethodInfo, Recommendation, Strategy

__all__ = ["Method", "MethodInfo", "Recommendation", "Strategy"]
