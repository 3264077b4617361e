"""Running a command that gives a result, and reading saved results."""
