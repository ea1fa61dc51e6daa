"""Derivatives of a scheme's price, as jobs for the runtime: Greeks, single slopes, and the user's own `grad`."""
