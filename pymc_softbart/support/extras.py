"""Optional packages."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import a module, or say which extra of pymc-softbart brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This part of pymc-softbart needs {module.partition('.')[0]}, which comes with the "
            f"extra {extra!r}: in its folder, run pip install '.[{extra}]'"
        ) from error
