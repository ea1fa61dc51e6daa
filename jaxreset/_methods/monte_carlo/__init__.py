"""Simulation of the asset and the holder."""
