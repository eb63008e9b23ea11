"""Ways to see a run: the live view, the page, the timeline, one epoch in detail and comparisons."""
