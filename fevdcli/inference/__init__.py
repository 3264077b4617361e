"""Covariances, tests of restrictions and cautions. They read a `Fit`, and know no model."""
