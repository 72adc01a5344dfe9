"""Sets of points and directions, and the shapes that hold them."""
