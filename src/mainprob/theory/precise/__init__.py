"""Method `precise`: the thesis's expansion, iterated to rounding error."""
