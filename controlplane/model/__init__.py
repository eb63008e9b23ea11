"""The fabric and its configuration, the slot clock, names, faults and 16-bit rows."""
