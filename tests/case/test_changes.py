import hashlib

import pytest

from hpccrime.case.changes import digest
from hpccrime.settings.values import FileName


def test_one_file_has_the_digest_that_stored_runs_hold(tmp_path):
    (path := tmp_path / "a*.csv").write_text("1")
    assert digest(FileName(path)) == hashlib.sha256(b"1").hexdigest()


@pytest.mark.parametrize("name", ["years", "years/*/a.csv", "years/old.gdb/*", "years/old.gdb"])
def test_a_folder_or_a_pattern_goes_by_the_files_that_it_names(name, tmp_path):
    named = FileName(tmp_path / name)
    assert digest(named) is None
    (folder := tmp_path / "years/old.gdb").mkdir(parents=True)
    (folder / "a.csv").write_text("1")
    assert (first := digest(named))
    (folder / "~$a.csv").write_text("a spreadsheet's lock")
    assert digest(named) == first
    (folder / "a.csv").write_text("2")
    assert digest(named) not in (first, None)
