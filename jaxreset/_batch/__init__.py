"""The host side: broadcast, validate, route, pad, and place on devices."""
