"""Test problems, conformance checks, benchmarks and studies."""
