"""From text, SymPy and files to exact polynomial equations."""
