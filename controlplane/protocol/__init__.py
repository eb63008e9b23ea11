"""What both agents are made of. It has no clock, socket or thread."""
