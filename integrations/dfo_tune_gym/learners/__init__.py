"""The ways to improve a policy. None needs a derivative of the environment."""
