"""The parts of stochastic approximation: estimators, step rules, geometries, and their loop."""
