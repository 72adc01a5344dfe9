"""dfo-tune for scikit-learn. Import its names from `dfo_tune`."""

from dfo_tune_sklearn.auto.estimators import DFOClassifier, DFORegressor
from dfo_tune_sklearn.dates import DateFeatures
from dfo_tune_sklearn.search import DFOSearchCV
from dfo_tune_sklearn.tables.cleaner import TableCleaner

__all__ = ["DFOClassifier", "DFORegressor", "DFOSearchCV", "DateFeatures", "TableCleaner"]
