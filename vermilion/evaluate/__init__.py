"""Vermilion beside other optical networks: throughput, and flow completion times."""
