import pytest

from tests.release.support import FILES


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_specs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
