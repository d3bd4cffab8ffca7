"""Polynomials, monomial bases, compound matrices and finite groups."""
