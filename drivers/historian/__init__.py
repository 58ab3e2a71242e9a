"""Reads what a historian or a logger exports as CSV, and plays it as records."""
