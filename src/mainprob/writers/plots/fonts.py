"""Names in scripts that matplotlib's own font lacks."""

import contextlib
from typing import Any

from mainprob.base.extras import require


def choose_fonts(figure: Any) -> list[str]:
    """Fall back on installed fonts. Returns a note if none has some of the letters."""
    manager = require("matplotlib.font_manager", "plot", "plotting")
    every = figure.findobj(require("matplotlib.text", "plot", "plotting").Text)
    texts = [text for text in every if not text.get_text().isascii()]
    letters = [letter for text in texts for letter in text.get_text() if not letter.isspace()]
    missing = _lacking(manager, manager.findfont(manager.FontProperties()), letters)
    families = []
    for font in manager.fontManager.ttflist:
        # The font of last resort has a box for every letter.
        is_plain = font.style == "normal" and not font.name.replace(" ", "").startswith(
            "LastResort"
        )
        if missing and is_plain and (left := _lacking(manager, font.fname, missing)) != missing:
            families.append(font.name)
            missing = left
    for text in texts:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    if not missing:
        return []
    return [
        f"no font that matplotlib knows has the letters {''.join(missing[:8])}, so they are drawn "
        "as boxes; install one that does, such as Noto Sans for that script"
    ]


def _lacking(manager: Any, path: str, letters: list[str]) -> list[str]:
    with contextlib.suppress(OSError, RuntimeError):  # a font that is gone, or broken
        font = manager.get_font(path)
        return [letter for letter in dict.fromkeys(letters) if not font.get_char_index(ord(letter))]
    return letters
