"""From batches of a file to the moments that estimators work on."""
