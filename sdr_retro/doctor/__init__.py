"""Checks of a host and its radios, each with its remedy."""
