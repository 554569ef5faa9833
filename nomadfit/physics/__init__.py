"""Formulas: particles, the helix, energy loss, scattering and decay kinematics."""
