"""Judging a solver: assertions, properties, conformance and the sweep."""
