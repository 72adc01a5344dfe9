"""The descriptions and digests by which a checkpoint knows its problem."""
