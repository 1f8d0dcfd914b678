"""Exact Pareto sets at many points: what a library is built from, and measured against."""
