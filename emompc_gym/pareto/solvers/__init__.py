"""Solvers of one scalar problem, behind the interface in `scalar`."""
