"""Calling the libraries that read other programs' formats."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any


def require(module: str, kind: str) -> Any:
    """Import a module of the extra `files`, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise ImportError(
            f"{kind} files are read by {package}, of gaugebench's extra `files` ({error}). "
            f"Install it with: pip install {package}"
        ) from None


@contextmanager
def damage(kind: str) -> Iterator[None]:
    """The libraries raise errors of many types for a file that is cut off or of another format."""
    try:
        yield
    except (FileNotFoundError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"it is not a sound {kind} file: {error}") from None
