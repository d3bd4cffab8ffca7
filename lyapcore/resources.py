"""Where the notebooks and stored certificates are: in the package, or beside it in a checkout."""

from pathlib import Path


def notebooks_folder() -> Path:
    return _folder("notebooks")


def certificates_folder() -> Path:
    return _folder("certificates")


def _folder(name: str) -> Path:
    package = Path(__file__).resolve().parent
    shipped = package / "shipped"
    return (shipped if shipped.is_dir() else package.parent) / name
