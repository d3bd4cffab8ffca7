"""Exact certificates: rounding, the file format, and the checker."""
