"""Covariances, tests of restrictions and cautions. They read only a `Fit` and its evidence."""
