"""Flow completion times, from a flow-level simulation that advances slot by slot."""
