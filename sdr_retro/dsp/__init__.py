"""Tones, matched filters, weights and calibration maths."""
