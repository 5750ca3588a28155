"""Settings for the whole suite: one thread per process, and property tests that are quick and repeatable."""

import os

from hypothesis import HealthCheck, settings

# BLAS reads these when it loads, which is after this file. Child processes inherit them.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
