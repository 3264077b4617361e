"""A table in each format for people, with a `render` in the module of each format."""
