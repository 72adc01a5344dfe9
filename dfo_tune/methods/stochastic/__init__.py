"""Methods for stochastic objectives (survey section 6)."""
