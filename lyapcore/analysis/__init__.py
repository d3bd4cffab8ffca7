"""From equations to a two-sided answer: witnesses below, certificates above."""
