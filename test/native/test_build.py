"""The library is built once for its sources, and a failure says what to do."""

import shutil
import sys

import pytest

from fsmdm_ros.native import build


@pytest.fixture
def sources(tmp_path, monkeypatch):
    (folder := tmp_path / "native").mkdir()
    (folder / "kernels.cpp").write_text('#include "one.hpp"\n')
    (folder / "one.hpp").write_text("int one() { return 1; }\n")
    monkeypatch.setattr(build, "SOURCES", folder)
    return folder


def test_only_an_edit_takes_a_compiler_again(sources, monkeypatch):
    first = build.library(sources)
    with monkeypatch.context() as patch:
        patch.setenv("CXX", "no-such-compiler")
        assert build.library(sources) == first
    (sources / "one.hpp").write_text("int one() { return 2; }\n")
    second = build.library(sources)
    assert second != first and list(sources.glob("*.so")) == [second]


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_a_failed_build_names_the_compiler_and_leaves_nothing(sources, monkeypatch, compiler):
    monkeypatch.setenv("CXX", compiler)
    with pytest.raises(OSError, match=f"^{compiler} could not build .*install g\\+\\+"):
        build.library(sources)
    assert len(list(sources.iterdir())) == 2


def test_without_any_compiler_it_says_how_to_get_one(sources, monkeypatch):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv("PATH", str(sources))
    monkeypatch.setitem(sys.modules, "ziglang", None)
    assert not shutil.which("c++")
    with pytest.raises(OSError, match=r"^no C\+\+ compiler .*pip install ziglang"):
        build.library(sources)
