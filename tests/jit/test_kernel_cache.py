"""A cache that is damaged, full or open to others costs a compile, and nothing more."""

import errno
import os

import numpy as np
import pytest

from polygeno.jit import cache
from polygeno.jit.compiling import kernel, on_first_compile


def double(number):
    return 2 * number


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("POLYGENO_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "second choice"))
    cache._folder.cache_clear()
    yield tmp_path / "cache"
    cache._folder.cache_clear()


def run(number=21):
    """As a new process would."""
    cache._folder.cache_clear()
    events = ["loaded"]
    on_first_compile(lambda: events.append("compiled"))
    assert kernel(double)(number) == 42
    return events[-1]


DAMAGE = {
    "emptied": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "zeros within": lambda content: content[:300] + bytes(200) + content[500:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_made_again(folder, damage):
    run()
    [file] = folder.iterdir()
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [run(), run()] == ["compiled", "loaded"]


def test_code_with_bounds_checks_is_kept_apart(folder, monkeypatch):
    run()
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1" if os.getenv("NUMBA_BOUNDSCHECK") != "1" else "0")
    assert run() == "compiled"


def test_code_under_a_file_of_numbas_settings_is_kept_apart(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run()
    (tmp_path / ".numba_config.yaml").write_text("warnings: 0\n")
    assert run() == "compiled"


def test_nothing_is_kept_if_the_sources_have_changed_since_their_import(folder, monkeypatch):
    declared = kernel(double)
    monkeypatch.setattr(cache, "_source_and_imports", lambda module: ("edited", []))
    assert declared(21) == 42
    assert not list(folder.iterdir())


def test_a_closure_is_refused(folder):
    with pytest.raises(TypeError, match="cannot be a closure"):
        kernel(lambda: folder)


def test_one_kernels_file_does_not_serve_for_another(folder):
    assert [run(21), run(np.int8(21))] == ["compiled", "compiled"]
    first, second = folder.iterdir()
    first.write_bytes(second.read_bytes())
    assert sorted([run(21), run(np.int8(21))]) == ["compiled", "loaded"]


def test_a_full_disk_is_warned_of_and_leaves_nothing_behind(folder, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "replace", full)
    assert [run(), run()] == ["compiled", "compiled"]
    assert caplog.text.count("No space left on device") == 1
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize("mode", [0o770, 0o707])
def test_a_folder_that_others_can_write_is_passed_over(folder, caplog, mode):
    run()
    folder.chmod(mode)
    assert [run(), run()] == ["compiled", "loaded"]
    assert f"other users can write to {folder}" in caplog.text


def test_a_file_that_others_can_write_is_replaced(folder):
    run()
    [file] = folder.iterdir()
    file.chmod(0o666)
    assert [run(), run()] == ["compiled", "loaded"]
