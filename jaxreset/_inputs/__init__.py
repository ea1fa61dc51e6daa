"""From what users pass to checked rows: broadcasting, limits, warnings, and what each kind of product needs."""
