"""Local methods for integers and categories (survey section 7.1.2)."""
