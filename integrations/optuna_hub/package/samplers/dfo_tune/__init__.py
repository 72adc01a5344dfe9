"""dfo-tune as an OptunaHub package. The code is in the library, which requirements.txt names."""

from dfo_tune import DFOPruner, DFOSampler

__all__ = ["DFOPruner", "DFOSampler"]
