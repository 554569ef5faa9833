"""Breakpoint statistics at every hit, and the search for several breaks."""
