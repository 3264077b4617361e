"""What CR2 needs of a regression: each cluster's leverage, and the degrees of freedom."""
