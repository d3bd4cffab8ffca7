"""The programs C1 to C4 and time averages, their solution and their cost."""
