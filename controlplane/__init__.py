"""What both kinds of agent share. Internal: the public API is `vermilion.__all__`."""
