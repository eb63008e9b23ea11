"""The `cluster` and `tor` that users hold, and how they reach a running cluster."""
