"""Bounded sets that hold a system's trajectories."""
