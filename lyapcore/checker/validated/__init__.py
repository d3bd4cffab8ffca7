"""Enclosures of trajectories, in floating point with every rounding error bounded.

docs/cells-checker.md gives the argument. Only certificates that need this part load it.
"""
