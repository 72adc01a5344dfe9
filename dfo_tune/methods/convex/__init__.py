"""Methods for convex objectives (survey sections 4, 5.2 and 6.4)."""
