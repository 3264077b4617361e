"""From data and a spec to fitted models, with their notes and remedies."""
