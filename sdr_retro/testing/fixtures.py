"""Fixtures that pytest loads wherever sdr-retro is installed."""
