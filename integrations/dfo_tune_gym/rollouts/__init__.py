"""Playing episodes, in this process or on rollout workers."""
