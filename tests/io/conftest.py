import pytest

from faisslsh.io import base
from faisslsh.io.text import records


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes small files span many blocks."""
    monkeypatch.setattr(base, "MAX_BLOCK_ROWS", 7)
    monkeypatch.setattr(records, "MAX_BLOCK_ROWS", 7)
