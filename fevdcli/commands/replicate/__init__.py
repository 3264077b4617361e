"""`fevd replicate`: a paper's table or figure, beside the paper's own numbers."""
