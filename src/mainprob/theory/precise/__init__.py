"""Method `precise`: the thesis's expansion, iterated to rounding error.

Section D of the thesis ends its algorithm with "iterate on n". Done on numbers instead of symbols,
that loop converges to rounding error, and nothing in it divides by e, sin i or 5 sin²i − 4.

    stretch   the exact equations, and their solution on a stretch of whole revolutions
    walk      stretch after stretch from the epoch, and the states on their panels
    kernel    the compiled path of both
"""
