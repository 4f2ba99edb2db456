import pytest

from me.files.cache import cached


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("me.files.cache._FOLDER", tmp_path / "cache")
    monkeypatch.setattr("sys.dont_write_bytecode", False)


def test_content_is_made_again_only_for_another_key_or_after_damage(tmp_path):
    assert cached("name", 1, lambda: b"first\nlines") == cached("name", 1, lambda: b"unused") == b"first\nlines"
    assert cached("name", 2, lambda: b"second") == b"second"
    (tmp_path / "cache/name").write_bytes((tmp_path / "cache/name").read_bytes()[:-1])
    assert cached("name", 2, lambda: b"third") == b"third"


def test_nothing_is_kept_where_bytecode_would_not_be(tmp_path, monkeypatch):
    (tmp_path / "cache").write_text("a file, in which nothing can be written")
    assert cached("name", 1, lambda: b"first") == b"first"
    (tmp_path / "cache").unlink()
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    assert cached("name", 1, lambda: b"second") == b"second"
    assert not (tmp_path / "cache").exists()
