import pytest

from hpccrime.data.incidents import read_incidents
from hpccrime.errors import holding
from hpccrime.settings.data_fields import IncidentChoice


@pytest.fixture
def read(tmp_path):
    """Saves an incident file and reads it. Its warnings are then in `cautions`, and in `said`."""

    def reader(data, name="crimes.csv", **choice):
        if data is not None:
            (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        with holding() as reader.cautions:
            found = read_incidents(tmp_path / name, IncidentChoice(**choice))
        reader.said = " ".join(reader.cautions)
        return found

    return reader
