"""Pricing a book, and writing what comes of it."""
