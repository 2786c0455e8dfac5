import pytest

from faisslsh.io import base, text


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes small files span many blocks."""
    monkeypatch.setattr(base, "MAX_BLOCK_ROWS", 7)
    monkeypatch.setattr(text, "MAX_BLOCK_ROWS", 7)
