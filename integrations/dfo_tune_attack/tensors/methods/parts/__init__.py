"""What the attacks are assembled from."""
