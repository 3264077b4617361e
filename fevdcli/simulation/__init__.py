"""Monte Carlo experiments and the papers' replications, on the product's own estimators."""
