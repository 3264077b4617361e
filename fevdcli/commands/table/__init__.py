"""`fevd table`: saved results side by side, without their data."""
