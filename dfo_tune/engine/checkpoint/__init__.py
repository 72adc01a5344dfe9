"""The checkpoint of every kind of run: its file, its lock and its replay."""
