"""Methods for constraints, and for integers and categories (survey section 7)."""
