"""The choices of --vcov that work for any estimator: the sandwiches, and resampling."""
