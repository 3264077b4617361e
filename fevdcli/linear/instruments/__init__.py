"""Tests of the strength and the validity of a linear model's instruments."""
