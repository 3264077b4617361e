"""Least squares on many dummies, under any weights. Nothing here knows a model."""
