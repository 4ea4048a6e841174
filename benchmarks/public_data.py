"""Where the public data are, which the project does not hold (see docs/development.md)."""

import os
from pathlib import Path

FOLDER = Path(
    os.environ.get("NUPTIAL_BAYES_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
)
