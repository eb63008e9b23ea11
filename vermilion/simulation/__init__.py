"""The same agents on a virtual clock and network, in one process."""
