"""Schedules on their own, with no cluster."""
