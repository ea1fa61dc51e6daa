"""What options and guarantees share of a backward induction: its grid, and each market's step on it."""
