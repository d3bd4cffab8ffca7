"""The rules for a proof that an orbit exists. docs/orbit-checker.md gives the argument."""
