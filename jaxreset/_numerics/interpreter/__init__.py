"""Running a traced function in NumPy, which for a few rows is over long before XLA could have compiled it.

XLA takes about a millisecond to compile an operation, and NumPy about a microsecond to carry one out.
"""
