"""Black-box robustness tests of classifiers."""
