import pytest

from tuner.jobs.batch_table import read_table


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_table_as_a_spreadsheet_saves_it(encoding, tmp_path):
    (tmp_path / "loops.csv").write_bytes("name;K\r\nKühler;1,5\r\n".encode(encoding))
    assert read_table(tmp_path / "loops.csv") == {2: {"name": "Kühler", "K": 1.5}}
