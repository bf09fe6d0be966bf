"""The run folder: write, read and export."""
