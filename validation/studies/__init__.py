"""Seeded studies: the paper's tables, rates and application."""
