"""A reader for each kind of traffic file. `read.py` is the way in."""
