"""Environments as closed loops, for a build to train in and a verdict to be taken in."""
