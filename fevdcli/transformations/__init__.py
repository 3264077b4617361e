"""Differences, AR(1) and absorbed effects: changes to the columns, ahead of any estimator."""
