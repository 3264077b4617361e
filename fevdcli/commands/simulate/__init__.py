"""`fevd simulate`: Monte Carlo experiments, on a paper's design or on the user's own panel."""
