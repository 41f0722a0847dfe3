"""Which path runs a job, numpy or the compiled kernels, and on how many threads."""

from mainprob.engine.choice import (
    decided,
    is_in_use,
    mostly_compiled,
    planned,
    single_job,
    use_compiled,
)
from mainprob.engine.threads import NUMPY_BLOCK, in_order, run_all, slices, thread_count

__all__ = [
    "NUMPY_BLOCK", "decided", "in_order", "is_in_use", "mostly_compiled", "planned", "run_all",
    "single_job", "slices", "thread_count", "use_compiled",
]  # fmt: skip
