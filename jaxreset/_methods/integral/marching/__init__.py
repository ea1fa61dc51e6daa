"""The integral equation for any term sheet, solved one step at a time from expiry back to today.

The position y is sign * (ln(forward / strike) + variance / 2), in which the value per share W obeys the heat
equation. See docs/method.md.
"""
