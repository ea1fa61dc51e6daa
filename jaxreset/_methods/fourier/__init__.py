"""Options under any model, by the backward induction."""
