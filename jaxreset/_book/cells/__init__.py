"""From cells, as people write them, to numbers, times and names."""
