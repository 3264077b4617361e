"""The estimators: small functions of a panel's moments."""
