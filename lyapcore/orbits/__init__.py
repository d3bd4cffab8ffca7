"""Equilibria and periodic orbits: the witnesses."""
