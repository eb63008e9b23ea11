"""`vermilion top`: a live view of a running cluster."""
