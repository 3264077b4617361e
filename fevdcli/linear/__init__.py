"""Regression on a panel's moments, which lets a linear model be fitted without its rows."""
