"""The checks of `stress.py`, by what they draw."""
