"""What an installation holds: the notebooks, the stored certificates, and its extras."""

from importlib.util import find_spec
from pathlib import Path

from lyapcore.errors import InputError


def install_command(extra: str) -> str:
    return f'pip install "lyapcore[{extra}]" (in a clone: pip install ".[{extra}]")'


def require_extra(extra: str, need: str, *modules: str) -> None:
    """Raise InputError, naming the extra, unless its modules are installed."""
    if not all(map(find_spec, modules)):
        raise InputError(f"{need}, which is not installed. Run {install_command(extra)}.")


def notebooks_folder() -> Path:
    return _folder("notebooks")


def certificates_folder() -> Path:
    """The folder of the certificates that come with lyapcore.

    >>> from lyapcore.resources import certificates_folder
    >>> (certificates_folder() / "triaxial-tangent-k3-4.cert").exists()
    True
    """
    return _folder("certificates")


def _folder(name: str) -> Path:
    """In the package, or beside it in a checkout."""
    package = Path(__file__).resolve().parent
    shipped = package / "shipped"
    return (shipped if shipped.is_dir() else package.parent) / name
