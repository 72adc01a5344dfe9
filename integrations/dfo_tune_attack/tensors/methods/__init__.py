"""The searches. Each reaches the model only through an `Oracle`."""
