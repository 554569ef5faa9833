"""Whole files through the stages: chunks, threads and clusters."""
