"""Large tables whose every line is a whole row of bare numbers and short texts.

Such rows never become Python objects. Whatever is not so plain is declined, and `sheet` then reads
it cell by cell, with the same result and a message for each fault.
"""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mainprob import engine
from mainprob.base.arrays import Floats

Texts: TypeAlias = NDArray[np.bytes_]  # UTF-8
_TEXT_BYTES = 64  # a cell is shorter than this
_NUMPY_SECONDS_A_BYTE = 9e-9


class Plain(NamedTuple):
    """Each column is under its place in the header."""

    rows: int
    numbers: dict[int, Floats]
    texts: dict[int, Texts]


class Scanner:
    def __init__(
        self, delimiter: str, width: int, numbers: Sequence[int], texts: Sequence[int], size: int
    ) -> None:
        """`size` is that of the whole file, or 0 if that is not known."""
        self._delimiter, self._width = delimiter, width
        self._numbers, self._texts = list(numbers), list(texts)
        self._size, self._compiled = size, False
        self._asked = False

    def scan(self, slab: str) -> Plain | None:
        data = slab.encode()
        if not (self._asked and self._size):  # a file of known size is one piece of work
            size, self._asked = max(self._size, len(data)), True
            self._compiled = engine.use_compiled("sheet", size * _NUMPY_SECONDS_A_BYTE, size // 100)
        found = None
        if self._compiled:
            from mainprob.readers.text.plain_kernel import compiled_scan

            found = compiled_scan(
                data, self._delimiter, self._width, self._numbers, self._texts, _TEXT_BYTES
            )
        found = found or self._with_numpy(data)
        if found is None:
            return None
        numbers, texts = found
        return Plain(
            numbers.shape[1],
            dict(zip(self._numbers, numbers, strict=True)),
            dict(zip(self._texts, map(_narrowed, texts), strict=True)),
        )

    def _with_numpy(self, data: bytes) -> tuple[Floats, list[Texts]] | None:
        count, mark = data.count(b"\n"), self._delimiter
        whole_rows = data.count(mark.encode()) == count * (self._width - 1)
        if not whole_rows or (b'"' in data and (data.count(b'"') % 2 or b' "' in data)):
            return None
        fields = [
            ("numbers", "f8", len(self._numbers)),
            ("texts", f"S{_TEXT_BYTES}", len(self._texts)),
        ]
        try:
            table = np.loadtxt(
                io.StringIO(data.decode("latin-1")), [*fields, ("last", "S1")], None, mark,
                usecols=[*self._numbers, *self._texts, self._width - 1], quotechar='"', ndmin=1,
            )  # fmt: skip
        except ValueError:
            return None
        numbers = np.ascontiguousarray(table["numbers"].reshape(len(table), -1).T)
        texts = list(np.ascontiguousarray(table["texts"].reshape(len(table), -1).T))
        cut = any(as_bytes(column)[:, -1].any() for column in texts)
        return (
            None
            if len(table) != count or cut or not np.isfinite(numbers).all()
            else (numbers, texts)
        )


def as_bytes(texts: Texts) -> NDArray[np.uint8]:
    """A row for each text, padded with zeros."""
    return texts.view(np.uint8).reshape(len(texts), -1)


def _narrowed(texts: Texts) -> Texts:
    words = texts.view(np.uint64).reshape(len(texts), -1)
    used = next((n for n in range(words.shape[1], 1, -1) if words[:, n - 1].any()), 1)
    narrow: Any = np.ascontiguousarray(words[:, :used]).view(f"S{8 * used}")
    return np.asarray(narrow[:, 0])


def as_strings(texts: Texts | Sequence[str]) -> Sequence[str]:
    return [text.decode() for text in texts.tolist()] if isinstance(texts, np.ndarray) else texts
