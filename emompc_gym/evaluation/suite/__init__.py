"""The fixed benchmark: its tasks, our agents' stored results, and running further agents on it."""
