"""The law of the asset under any model: its characteristic function, its transitions, and its paths."""
