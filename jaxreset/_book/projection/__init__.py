"""A block of policies projected by group: its cash flows, its losses on shared paths, and their page."""
