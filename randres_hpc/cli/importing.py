"""Import the heavy modules quickly."""

import gc
import importlib
from types import ModuleType


def imported(name: str) -> ModuleType:
    """Modules live until the end, so searching them for garbage only wastes a fifth of a small run's time."""
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()
