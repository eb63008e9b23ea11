"""A rotor-switch agent. Internal: the public API is `vermilion.__all__`."""
