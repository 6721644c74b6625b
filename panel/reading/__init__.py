"""Files, frames and formulas in: from what a user has to a labelled panel."""
