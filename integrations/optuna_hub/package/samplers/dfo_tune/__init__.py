"""dfo-tune as an OptunaHub package. The code is in the library, which requirements.txt names."""

from dfo_tune import DFOSampler

__all__ = ["DFOSampler"]
