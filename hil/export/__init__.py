"""A run, or the plant of a rig, in the formats of other tools."""
