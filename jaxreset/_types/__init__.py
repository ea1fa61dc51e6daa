"""Contracts, markets and results."""
