"""Many bounds at once: jobs, their saved results, pools and sweeps."""
