"""Whole analyses: from data and a spec to a result."""
