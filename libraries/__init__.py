"""Recipes and the precomputed libraries that ship with the package."""
