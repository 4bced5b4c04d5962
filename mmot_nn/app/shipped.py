"""The configuration files that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]

CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
"""Inside the package once it is installed, and beside it in a checkout."""


def experiments(folder: Path = CONF) -> dict[str, str]:
    """Each experiment's name, and the comment that opens its file."""
    found = {}
    for file in sorted(folder.glob("experiment/*.yaml")):
        lines = file.read_text(encoding="utf-8", errors="replace").splitlines()
        comments = (line[2:] for line in lines if line.startswith("# ") and "@package" not in line)
        found[file.stem] = next(comments, "")
    return found
