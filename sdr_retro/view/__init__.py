"""The terminal, the live page and the report."""
