"""The protocol that methods follow, their registry, and a folder for each family."""
