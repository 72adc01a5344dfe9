"""dfo-tune for scikit-learn. Import its names from `dfo_tune`."""

from dfo_tune_sklearn.dates import DateFeatures
from dfo_tune_sklearn.search import DFOSearchCV

__all__ = ["DFOSearchCV", "DateFeatures"]
