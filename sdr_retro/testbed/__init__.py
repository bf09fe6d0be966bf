"""The testbed file: schema, units and presets."""
