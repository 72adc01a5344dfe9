"""What is searched: spaces, their encoding as vectors, and constraints."""
