"""One module for each group of speed targets. Each has `rows()`, which measures and yields them."""
