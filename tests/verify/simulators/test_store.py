"""The cache of builds."""

import os

import pytest

from fixfilt.verify.simulators import store


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Returns a file's content, which is the count of files made until it was."""
    monkeypatch.setenv(store.VARIABLE, str(tmp_path / "cache"))
    made = []

    def make(target):
        made.append(target)
        target.write_text(str(len(made)))

    return lambda name: store.fetch(name, make, tmp_path).read_text()


def test_a_file_is_made_once(fetch):
    assert [fetch("a-1"), fetch("a-2"), fetch("a-1")] == ["1", "2", "1"]


def test_the_least_recently_used_goes_first(fetch, monkeypatch):
    monkeypatch.setattr(store, "_LIMIT_BYTES", 2)
    for age, name in enumerate(["a-1", "a-2"], 1):
        fetch(name)
        os.utime(store.folder() / name, (age, age))
    assert [fetch(name) for name in ("a-1", "a-3", "a-1", "a-2")] == ["1", "3", "1", "4"]


def test_a_cache_that_cannot_be_written_only_costs_time(fetch, tmp_path):
    (tmp_path / "cache").write_text("a file in its place")
    assert [fetch("a-1"), fetch("a-1")] == ["1", "2"]
