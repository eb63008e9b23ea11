"""A top-of-rack agent. Internal: the public API is `vermilion.__all__`."""
