"""Direct-search methods (survey section 2.1)."""
