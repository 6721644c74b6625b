"""Making sure that the tests import the checkout they belong to."""

import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path


def require_own_source(root):
    """Exit unless each folder is what its package imports. Symbolic links count as their target."""
    settings = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))
    for package, folder in sorted(settings["tool"]["setuptools"]["package-dir"].items()):
        origin = getattr(find_spec(package), "origin", None)
        if origin is None or Path(origin).resolve() != (root / folder / "__init__.py").resolve():
            found = "is not installed" if origin is None else f"would be imported from {origin}"
            sys.exit(
                f"{package} {found}, so the tests would not test {root}. "
                'Run this there: pip install -e ".[test]"'
            )
