"""Read what users type and save: text files, TOML tables, and values with their units."""
