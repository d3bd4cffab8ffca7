"""Following trajectories in floating point."""
