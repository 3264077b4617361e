"""The steps that several estimators share."""
