"""A table in each format for people. Every module has a `render`, and knows only `table.py`."""
