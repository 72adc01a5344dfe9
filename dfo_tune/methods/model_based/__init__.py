"""Model-based methods (survey section 2.2)."""
