"""Fitted libraries: a small network in place of the grid, fitted to exact solutions where the closed loop goes."""
