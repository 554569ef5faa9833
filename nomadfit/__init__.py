"""Kalman filter track fits and breakpoint analysis for planar detectors."""
