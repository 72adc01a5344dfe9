"""The scales of variables: found before a method starts, and rebalanced while it descends."""
