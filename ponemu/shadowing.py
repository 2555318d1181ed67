"""Names a user's own file that hides one of our top-level packages."""

import sys
from importlib.util import find_spec
from pathlib import Path

from ponemu.errors import InputError

PACKAGES = ("phy", "mac", "olt", "onu", "odn")


def check_for_shadowing() -> None:
    """Raise InputError if `import onu`, or its like, would find something other than ours."""
    root = Path(__file__).parents[1]
    for name in PACKAGES:
        module = sys.modules.get(name)
        spec = getattr(module, "__spec__", None) if module else find_spec(name)
        found, ours = Path((spec and spec.origin) or ""), root / name / "__init__.py"
        if found.is_file() and ours.is_file() and not found.samefile(ours):
            culprit = found.parent if found.name == "__init__.py" else found
            raise InputError(
                f"{culprit} hides ponemu's package {name!r}; rename it, "
                f"for instance to my_{culprit.name}"
            )
