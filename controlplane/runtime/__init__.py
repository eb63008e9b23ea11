"""One life of an agent as bytes in and out: codec, injected faults, ledger and log."""
