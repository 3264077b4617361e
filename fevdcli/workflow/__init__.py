"""What surrounds a command: its job, safe outputs, saved results and Dask."""
