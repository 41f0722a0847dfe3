"""The table of kernels. It imports none of them."""

from typing import NamedTuple


class KernelEntry(NamedTuple):
    home: str  # a cached function of no arguments that gives the `simd.jit.Kernel`
    compile_seconds: float  # on a machine where the estimates of numpy's time hold


KERNELS = {
    "full": KernelEntry("theory.first_order.kernel:round_kernel", 2.5),
    "full-eccentric": KernelEntry("theory.first_order.kernel:long_kernel", 2.5),
    "precise": KernelEntry("theory.precise.kernel:kernel", 9.5),
    "perturbed": KernelEntry("theory.perturbed.kernel:kernel", 2.8),
    "sgp4": KernelEntry("theory.element_sets.kernel:kernel", 0.5),
    "approaches": KernelEntry("analysis.approaches.kernel:kernel", 1.6),
    "start": KernelEntry("theory.start.kernel:kernel", 1.3),
    "elements": KernelEntry("theory.twobody.kernel:kernel", 0.7),
    "sheet": KernelEntry("readers.text.plain_kernel:kernel", 1.8),
    "rows": KernelEntry("writers.text.kernel:kernel", 1.8),
}
