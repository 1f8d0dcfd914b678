"""Environments for a user's own problem: simulated from its model, or attached to someone else's environment."""
