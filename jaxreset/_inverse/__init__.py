"""Inverse problems: implied values and calibration."""
