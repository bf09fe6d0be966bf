"""Propagation models and channel files."""
