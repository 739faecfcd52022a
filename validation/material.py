"""Where the third-party data (data/) and reference values (reference/) are looked for."""

from pathlib import Path

_FOLDER = Path(__file__).resolve().parents[2] / "shared"

# None without them: an area then leaves out the rows that need them.
MATERIAL = _FOLDER if (_FOLDER / "reference").is_dir() else None
