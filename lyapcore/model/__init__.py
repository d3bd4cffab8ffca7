"""Systems: their laws of motion, forcing, symmetries and units."""
