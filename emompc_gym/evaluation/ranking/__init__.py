"""Sweeping agents over preferences and courses, and ranking their fronts."""
