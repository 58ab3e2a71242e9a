"""The rig file: what it may hold, and what that means once its names are resolved."""
