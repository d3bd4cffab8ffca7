"""The search for a cover of an attractor by cells, and for the gauges that bound growth on it."""
