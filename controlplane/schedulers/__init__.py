"""The scheduling algorithms, side by side. `build.py` is the way in."""
