"""Running a traced function in NumPy, which for a few rows is over long before XLA could have compiled it.

XLA takes about a millisecond to compile an operation, with its share of a loop.
NumPy takes about a microsecond to carry one out.
"""
