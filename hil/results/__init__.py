"""The run folder: what is recorded, and the summary and verdict that are drawn from it."""
