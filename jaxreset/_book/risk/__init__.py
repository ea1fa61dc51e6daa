"""Risk runs, in the order that data flows: scenarios, moves, revaluation, tables, page."""
