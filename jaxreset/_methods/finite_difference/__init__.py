"""Finite differences, for any term sheet."""
