"""Timing the solvers, and plotting the times."""
