"""Predictions, the paper's figures, sweeps, replay and benchmarks."""
