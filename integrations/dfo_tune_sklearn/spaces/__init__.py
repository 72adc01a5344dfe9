"""An estimator's search space: its ranges, its start and its priors."""
