"""The `frontal-h` command."""

from .entry import main

__all__ = ["main"]
