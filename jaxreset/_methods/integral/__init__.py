"""The integral equation for the reset boundary. Derived in docs/method.md."""
