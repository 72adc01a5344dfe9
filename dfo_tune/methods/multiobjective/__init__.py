"""Methods for several objectives (survey section 8.4)."""
