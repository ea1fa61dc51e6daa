"""Backward induction on a grid: one loop, into which a market's step and a product's events are plugged."""
