from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values that may lie beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data in ../shared are absent")
    return SHARED
