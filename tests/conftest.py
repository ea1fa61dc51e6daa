import gc
import os

import jax
import pytest
from hypothesis import settings

# Compiling is most of the suite's time. Unoptimised kernels compile in a third of it, and differ only in rounding.
OLDER_EMITTERS = " --xla_cpu_use_fusion_emitters=false" if jax.__version_info__ < (0, 11) else ""
os.environ.setdefault("XLA_FLAGS", f"--xla_backend_optimization_level=0{OLDER_EMITTERS}")
# Tracing makes millions of objects, and a traceback for each operation. Less care for those saves another tenth.
gc.set_threshold(100_000)
jax.config.update("jax_traceback_in_locations_limit", 0)
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"  # so that child processes share the stored kernels
os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield
