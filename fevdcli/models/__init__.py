"""The estimators. Each has a file and a function with the name that users type."""
