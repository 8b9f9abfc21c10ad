import hashlib
import os
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from helpers import cli

from dendrobayes import DendrobayesError
from morphologies.membranes import mechanisms
from morphologies.membranes.nmodl import ModFile
from morphologies.sources import hay_files, origin

CONTENT = b"stands in for a reconstruction"


@pytest.fixture
def server(tmp_path, monkeypatch):
    state = {"body": CONTENT, "requests": 0, "delay": 0}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state["requests"] += 1
            time.sleep(state["delay"])
            self.send_response(200 if state["body"] else 404)
            self.end_headers()
            self.wfile.write(state["body"])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        monkeypatch.setattr(hay_files, "URL", f"http://127.0.0.1:{running.server_port}/")
        monkeypatch.setitem(hay_files.FILES, "hay1", ("cell1.asc", hashlib.sha256(CONTENT).hexdigest()))
        monkeypatch.setenv("DENDROBAYES_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("DENDROBAYES_OFFLINE")
        yield state
        running.shutdown()


def test_a_file_is_downloaded_once_and_again_if_damaged(server):
    path = hay_files.hay_file("hay1")
    assert (hay_files.hay_file("hay1").read_bytes(), server["requests"]) == (CONTENT, 1)
    path.write_bytes(b"damaged")
    assert (hay_files.hay_file("hay1").read_bytes(), server["requests"]) == (CONTENT, 2)
    assert origin.default_cell() == ("hay1", [])


@pytest.mark.parametrize(("body", "message"), [(b"something else", "checksum"), (b"", "HTTPError")])
def test_a_bad_download_is_not_kept(server, tmp_path, body, message):
    server["body"] = body
    with pytest.raises(DendrobayesError, match=message):
        hay_files.hay_file("hay1")
    assert not list((tmp_path / "cache").rglob("*.asc"))


def test_the_default_cell_does_not_wait_for_a_slow_server(server, monkeypatch):
    server["delay"] = 1.5
    monkeypatch.setattr(origin, "DEFAULT_PATIENCE_S", 0.2)
    name, (note,) = origin.default_cell()
    assert name == "synthetic-l5"
    assert "in place of hay1" in note


def test_the_data_folder_comes_first_and_offline_forbids_downloads(server, tmp_path, monkeypatch):
    monkeypatch.setenv("DENDROBAYES_DATA", str(tmp_path))
    monkeypatch.setenv("DENDROBAYES_OFFLINE", "1")
    with pytest.raises(DendrobayesError, match="DENDROBAYES_OFFLINE"):
        hay_files.hay_file("hay1")
    (tmp_path / "cell1.asc").write_bytes(CONTENT)
    assert hay_files.hay_file("hay1") == tmp_path / "cell1.asc"
    (tmp_path / "cell1.asc").write_bytes(b"edited")
    with pytest.raises(DendrobayesError, match="checksum differs"):
        hay_files.hay_file("hay1")
    assert server["requests"] == 0


def test_two_processes_compile_at_once_and_a_damaged_library_is_rebuilt(tmp_path, monkeypatch):
    (tmp_path / "one.mod").write_text("NEURON { SUFFIX one }")
    monkeypatch.setenv("DENDROBAYES_CACHE", str(tmp_path / "a cache with spaces"))
    code = (
        "import sys, pathlib; from morphologies.membranes import mechanisms, nmodl\n"
        "print(mechanisms.library([nmodl.ModFile.read(pathlib.Path(sys.argv[1], 'one.mod'))]).path)"
    )
    files = [ModFile.read(tmp_path / "one.mod")]
    both = [subprocess.Popen([sys.executable, "-c", code, tmp_path], stdout=subprocess.PIPE, text=True) for _ in "ab"]
    first, second = (process.communicate()[0].strip() for process in both)
    library = mechanisms.library(files).path
    assert first == second == str(library)
    library.write_bytes(b"damaged")
    assert mechanisms.library(files).path.stat().st_size > 1000


def test_a_missing_compiler_says_what_to_install(tmp_path, small_swc):
    done = cli("reduce", small_swc, env={**os.environ, "PATH": str(tmp_path), "DENDROBAYES_CACHE": str(tmp_path)})
    assert (done.returncode, "apt install g++ make" in done.stderr) == (2, True)


def test_a_cache_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("x")
    monkeypatch.setenv("DENDROBAYES_CACHE", str(tmp_path / "file"))
    with pytest.raises(DendrobayesError, match="DENDROBAYES_CACHE"):
        mechanisms.own_library()
