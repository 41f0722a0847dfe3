"""Tables name their entries as text, so that a short command imports only the ones it uses."""

import importlib
from functools import cache
from typing import Any


@cache
def resolve(home: str) -> Any:
    """What "package.module:name" stands for, within mainprob."""
    module, _, name = home.partition(":")
    return getattr(importlib.import_module(f"mainprob.{module}"), name)
