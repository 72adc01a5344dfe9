"""What is known of an objective's form (survey section 5)."""
