"""A grid of simulated runs, on any executor, as one table."""
