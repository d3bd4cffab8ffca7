"""Polynomial ODEs: their equations, domains, symmetries, orbits and spectra."""
