"""Results out: summaries, plots, HTML and CSV."""
