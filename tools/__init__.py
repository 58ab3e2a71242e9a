"""Programs for those who work on gridhil. They are not installed with it."""
