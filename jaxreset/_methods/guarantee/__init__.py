"""Fund guarantees, month by month on a grid. docs/guarantees.md derives the method."""
