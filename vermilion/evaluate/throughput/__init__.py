"""The throughput of each system on a demand matrix."""
