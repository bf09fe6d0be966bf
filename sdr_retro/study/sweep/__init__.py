"""Testbed keys × rules × drops, on many cores, in a folder that a killed sweep resumes from."""
