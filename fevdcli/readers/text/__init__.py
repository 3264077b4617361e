"""Delimited text: working out its dialect, and cutting it into pieces that threads can parse."""
