"""The track fit: seed, filters, smoother and wrong hits."""
