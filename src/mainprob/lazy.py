"""Importing at first use: the entries of the package's own tables, and the optional dependencies.

A table names its entries as text, so that a short command imports only the ones that it uses.
"""

import importlib
import os
import re
import sys
from functools import cache
from types import ModuleType
from typing import Any

from mainprob.errors import InputError


@cache
def resolve(home: str) -> Any:
    """Import and return what "package.module:name" stands for, within mainprob."""
    module, _, name = home.partition(":")
    return getattr(importlib.import_module(f"mainprob.{module}"), name)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}; install it with: {install_command(extra)}"
        ) from None


def install_command(extra: str) -> str:
    """Return the pip command for an extra. The package is not on PyPI, so it names a folder."""
    import shlex

    target = f"{_source_folder()}[{extra}]"
    if sys.platform != "win32":
        return shlex.join([sys.executable, "-m", "pip", "install", target])
    python = sys.executable
    if re.search(r"[^\w:\\/.-]", python):
        # PowerShell runs a quoted name only after "&", which cmd refuses. Only cmd sets PROMPT.
        python = f'"{python}"' if "PROMPT" in os.environ else f'& "{python}"'
    return f'{python} -m pip install "{target}"'


def _source_folder() -> str:
    import json
    from importlib import metadata
    from pathlib import Path
    from urllib.parse import urlparse
    from urllib.request import url2pathname

    checkout = Path(__file__).parents[2]
    if (checkout / "pyproject.toml").is_file():
        return str(checkout)
    try:
        record = metadata.distribution("mainprob").read_text("direct_url.json") or "{}"
    except metadata.PackageNotFoundError:
        record = "{}"
    url = urlparse(json.loads(record).get("url", ""))
    return url2pathname(url.path) if url.scheme == "file" else "/path/to/mainprob"
