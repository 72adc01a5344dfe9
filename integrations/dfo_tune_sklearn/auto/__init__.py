"""`DFOClassifier` and `DFORegressor`: from a table to an ensemble."""
