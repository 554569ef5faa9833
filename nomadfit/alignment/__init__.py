"""Offsets and rotations of the planes from tracks, by the global chi-square method."""
