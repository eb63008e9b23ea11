"""What a run is to do, and the folder that records it."""
