import pytest

from navfilter.engine.loading.drive import read_drive
from navfilter.io import ReadOptions


@pytest.fixture
def save(tmp_path):
    def write(content, name="log"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def read(save):
    """Read text or bytes as a GPS log with no telling extension."""
    return lambda content, **options: read_drive(save(content), options=ReadOptions(**options))
