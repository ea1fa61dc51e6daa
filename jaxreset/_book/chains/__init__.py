"""Chains of quoted puts and calls: reading one, where a fit to it starts, and keeping the model that it gives."""
