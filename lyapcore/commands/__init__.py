"""One module for each command. Each imports what is slow to load only when it runs."""

BAD_INPUT, INTERRUPTED = 2, 130
"""Exit statuses that all commands share."""
