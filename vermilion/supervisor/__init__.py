"""A live cluster on one machine: starting, signalling and stopping its processes."""
