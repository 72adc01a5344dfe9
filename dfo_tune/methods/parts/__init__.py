"""What methods are assembled from: line searches, scaling, sampling rules and nesting."""
