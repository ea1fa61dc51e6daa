"""Books of contracts: reading, column meanings, pricing in chunks, writing, and clusters."""
