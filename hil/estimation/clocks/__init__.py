"""Wrong clocks: one angle state for each, found and fitted outside the methods by variable projection."""
