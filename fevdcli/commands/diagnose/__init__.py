"""`fevd diagnose`: specification tests, and the estimators that they support."""
