"""Interpolation, quadrature and roots, with no finance in them.

Every array carries the batch on its last axis, so that the compiler vectorises across rows.
"""
