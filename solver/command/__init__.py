"""The `frontal-h` command."""

from .dispatch import main

__all__ = ["main"]
