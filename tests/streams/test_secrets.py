import pytest

from schemas.errors import InputError
from streams.secrets import read_secret


@pytest.fixture
def secret_file(tmp_path, monkeypatch):
    monkeypatch.setenv("PASSWORD_FILE", str(tmp_path / "secret"))
    monkeypatch.delenv("PASSWORD", raising=False)
    return tmp_path / "secret"


@pytest.mark.parametrize(("encoding", "warnings"), [("utf-8-sig", 0), ("utf-16", 0), ("cp1252", 1)])
def test_a_secret_saved_on_windows(secret_file, caplog, encoding, warnings):
    secret_file.write_bytes("hunter#2é\r\n".encode(encoding))
    assert read_secret("PASSWORD") == "hunter#2é"
    assert len(caplog.messages) == warnings
    assert "hunter" not in caplog.text


def test_a_secret_that_cannot_be_read_is_refused_and_not_shown(secret_file):
    secret_file.write_bytes("hunter2ť".encode("cp1250"))
    with pytest.raises(InputError, match=r"^PASSWORD_FILE: neither UTF-8 nor code page 1252; save"):
        read_secret("PASSWORD")
