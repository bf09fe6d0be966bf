"""Test tools for labs: the radio contract and a pytest fixture."""
