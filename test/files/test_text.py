import gzip
import os
import threading
import zipfile

import pytest

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.files.text import read_source

LINES = b"".join(b"%d,A,4.25\n" % step for step in range(20_000))


def test_a_small_archive_of_a_large_file_is_over_the_limit(tmp_path):
    (tmp_path / "log.gz").write_bytes(gzip.compress(bytes(2**21)))
    with zipfile.ZipFile(tmp_path / "log.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", bytes(2**21))
    for name in ("log.gz", "log.zip"):
        assert len(read_source(tmp_path / name, 2**21).content) == 2**21
        with pytest.raises(InputError, match="over the limit of 1 MiB"):
            read_source(tmp_path / name, 2**20)


def test_an_endless_pipe_is_stopped_at_the_limit(tmp_path):
    def pour():
        with pytest.raises(BrokenPipeError), (tmp_path / "pipe").open("wb", 0) as pipe:
            while True:
                pipe.write(LINES)

    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=pour, daemon=True)
    writer.start()
    with pytest.raises(InputError, match="over the limit"):
        read_source(tmp_path / "pipe", 2**20)
    writer.join()


def test_only_a_log_is_salvaged_from_an_archive_that_is_cut_short(tmp_path, caplog):
    (tmp_path / "log.gz").write_bytes(gzip.compress(LINES)[:-2000])
    content = read_source(tmp_path / "log.gz", 2**20, salvage=True).content
    assert LINES.startswith(content) and len(content) > 0.8 * len(LINES)
    assert "cut short" in caplog.text
    with pytest.raises(InputError, match="damaged archive"):
        read_source(tmp_path / "log.gz", 2**20)
