"""Beacon power rules: a reading in, a power out."""
