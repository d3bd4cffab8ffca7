"""Proved upper bounds on Lyapunov exponents and attractor dimension."""
