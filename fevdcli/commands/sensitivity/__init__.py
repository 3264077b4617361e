"""`fevd sensitivity`: FEVD's coefficients on z, if z is correlated with the unit effect."""
