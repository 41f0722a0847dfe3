"""The table of kernels. It imports none of them."""

from typing import NamedTuple


class Entry(NamedTuple):
    home: str  # a cached function of no arguments that gives the `simd.jit.Kernel`
    compile_seconds: float  # on a machine where the estimates of numpy's time hold


KERNELS = {
    "full": Entry("theory.first_order.kernel:round_kernel", 2.5),
    "full-eccentric": Entry("theory.first_order.kernel:long_kernel", 2.5),
    "precise": Entry("theory.precise.kernel:kernel", 9.5),
    "perturbed": Entry("theory.perturbed.kernel:kernel", 2.8),
    "start": Entry("theory.start.kernel:kernel", 1.3),
    "elements": Entry("theory.twobody.kernel:kernel", 0.7),
    "sheet": Entry("readers.text.plain_kernel:kernel", 1.8),
    "rows": Entry("writers.text.kernel:kernel", 1.8),
}
