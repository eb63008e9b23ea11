"""A cluster whose agents are started one by one, on any hosts, with no supervisor."""
