"""Running schemes on rows: `eager` steers stored kernels from the host, and `traced` is pure JAX.

Both follow the one rule in `plan`. Nothing here knows a scheme or a product by name.
"""
