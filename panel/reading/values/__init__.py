"""What cells mean: units, periods, wide tables, and what deserves a warning."""
