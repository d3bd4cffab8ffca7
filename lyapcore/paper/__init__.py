"""The tables and figures of Parker and Goluskin (arXiv:2510.14870), for the notebooks.

A plan lists a table's cells, and a Run fills it in. Modules are imported by name, so that the
command line starts quickly.
"""

PROFILES = ("brief", "quick", "full")
"""How much of each table a run solves. Each profile includes the one before it."""
