"""Solvers written in NumPy and SciPy: the paper's ADMM, and a fast one with polishing."""
