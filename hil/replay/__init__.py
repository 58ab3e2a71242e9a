"""Repeats a run from its folder alone, as it was or with another method or other faults."""
