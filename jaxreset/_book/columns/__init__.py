"""Which column gives which field, and in what unit."""
