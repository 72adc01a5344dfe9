"""Search spaces, and their encoding as the vectors on which methods work."""
