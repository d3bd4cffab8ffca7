"""The programs C1-C4, time averages, absorbing sets, and two-sided analysis."""
