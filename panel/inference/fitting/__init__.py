"""The smoothed fit that intervals start from: its cells, controls, rank and local minimum."""
