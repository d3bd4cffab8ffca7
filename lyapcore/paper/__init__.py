"""The tables and figures of Parker and Goluskin (arXiv:2510.14870)."""
