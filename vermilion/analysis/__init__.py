"""From a run's logs alone to facts: the audit and the report."""
