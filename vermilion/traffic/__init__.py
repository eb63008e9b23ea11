"""Traffic: named patterns, the files that people have, and Poisson flows."""
