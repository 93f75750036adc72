"""Our libraries have everyday names, so a user's own module can take the place of one."""

from importlib.util import find_spec
from pathlib import Path

LIBRARIES = ("spherehead", "mrihead", "montage", "neurons")
HOME = Path(__file__).resolve().parents[1]


def check_packages() -> None:
    """Raise ImportError if one of the libraries would be imported from elsewhere."""
    for name in LIBRARIES:
        spec = find_spec(name)
        if spec is None:
            raise ImportError(f"neurosea's package {name!r} is missing. Install neurosea again.")
        found = Path(spec.origin or next(iter(spec.submodule_search_locations or ["."]))).resolve()
        if found != (HOME / name / "__init__.py").resolve():
            raise ImportError(
                f"{found} hides neurosea's own package {name!r}, which neurosea cannot work without. "
                "Rename yours, or run from another folder."
            )
