"""`fevd describe`: the panel's shape, and each variable's between and within variation."""
