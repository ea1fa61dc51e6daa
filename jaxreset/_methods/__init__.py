"""Pricing methods in pure JAX. All of them answer `interface.Method`."""
