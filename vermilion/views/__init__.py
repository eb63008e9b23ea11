"""Ways to see a run: the live view, the page, the timeline, one epoch's story and comparisons."""
