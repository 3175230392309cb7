"""cashcast installs three packages with common names, which a user's own files can hide."""

from importlib.util import find_spec
from pathlib import Path


def refuse_shadowed_packages() -> None:
    home = Path(__file__).resolve().parent.parent
    for name in ("backtest", "forecasting", "optimization"):
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve() != home / name / "__init__.py":
            raise ImportError(
                f"{spec.origin} shadows the '{name}' package that cashcast needs. "
                f"Rename it, for example to my_{name}, or run from another folder."
            )
