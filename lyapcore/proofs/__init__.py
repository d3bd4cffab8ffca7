"""From a floating-point solution to an exact certificate."""
