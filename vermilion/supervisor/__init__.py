"""A live cluster on one machine: starting it, watching over its processes, and talking to it."""
