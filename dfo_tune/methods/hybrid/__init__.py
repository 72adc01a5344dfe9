"""Methods that mix models, differences and direct search (survey section 2.3)."""
