"""Measurements that use several nodes at once: levels, calibration and sounding."""
