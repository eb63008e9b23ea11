"""Audits a run from its logs alone."""
