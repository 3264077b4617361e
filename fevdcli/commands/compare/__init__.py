"""`fevd compare`, and the command of each single model."""
