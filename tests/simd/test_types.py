"""What strict mypy makes of a formula."""

import subprocess
import sys

import pytest

# Strict mypy reports an ignore that is not needed, so each of these must be an error.
FORMULA = """
import numpy as np
from mainprob.simd.values import when
from mainprob.simd.values import Value, sqrt, where
from mainprob.theory.perturbed.model import Vector

def formula(position: Vector, radius: Value) -> Value:
    inside = position.length() < radius
    radius * inside  # type: ignore[operator]
    2.0 * inside  # type: ignore[operator]
    position.times(inside)  # type: ignore[arg-type]
    inside & radius  # type: ignore[operator]
    where(radius, 1.0, 0.0)  # type: ignore[arg-type]
    when(radius, lambda: [radius], [radius])  # type: ignore[call-overload]
    sqrt(position)  # type: ignore[arg-type]
    radius + position  # type: ignore[operator]
    position.dot(radius)  # type: ignore[arg-type]
    np.tan(radius)  # type: ignore[call-overload]
    return where(inside & (radius > 0), sqrt(2 * radius), 0.0)
"""


def test_mypy_tells_masks_values_and_vectors_apart(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "formula.py").write_text(FORMULA)
    command = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "formula.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
