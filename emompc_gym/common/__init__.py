"""Helpers that every package uses. None of them is public."""
