"""Decay tagging: scores, and the calibration that turns a rate into a cut."""
