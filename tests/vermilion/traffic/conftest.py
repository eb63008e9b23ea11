import pytest

from vermilion.traffic.demand import load_demand
from vermilion.traffic.options import ReadOptions


@pytest.fixture
def save(tmp_path):
    def write(content, name="traffic.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(save):
    """The demand of a file with this content."""

    def load(content, input_format=None, tors=None, **options):
        return load_demand(save(content), tors, ReadOptions(input_format, **options))

    return load
