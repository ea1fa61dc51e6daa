"""Guarantees followed forward in time: their expected cash flows, and their losses on paths of the market.

blocks        the rows of a call, in blocks that keep each pool together
strategies    when each holder resets
expectations  exact flows, from the grid; `restarts` adds those of new terms
simulation    losses and flows on shared paths; `paths` supplies those
totals        both of those, by group
years         from months to years, and present values
"""
