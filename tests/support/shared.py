"""Reference data that is not ours to ship. Tests that need it skip when it is not beside the checkout."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def shared_file(relative):
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"reference data ../shared/{relative} is not present")
    return path
