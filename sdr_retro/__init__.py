"""A testbed controller for retrodirective wireless power transfer."""
