"""The real download code against a loopback server. The public mirrors are taken out first."""

import io
import socket
import threading
from contextlib import suppress
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from zipfile import ZipFile

import pytest

from gaugebench._cli import main
from gaugebench.datasets import download
from gaugebench.datasets.catalogue import DATASETS, DataSet, Mirror

FILES = {"a.bin": bytes(range(256)) * 200, "b.bin": b"second file"}


def zipped(files):
    buffer = io.BytesIO()
    with ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


ARCHIVES = {
    "good.zip": zipped({"inner/a.bin": FILES["a.bin"], "b.bin": FILES["b.bin"]}),
    "differs.zip": zipped({"inner/a.bin": b"other bytes", "b.bin": FILES["b.bin"]}),
    "empty.zip": zipped({}),
}


class Handler(BaseHTTPRequestHandler):
    """The first part of the path says how to behave."""

    def do_GET(self):
        self.server.requests.append(self.path)
        behaviour, file = self.path.split("/")[1], self.path.split("/")[-1]
        body = {**FILES, **ARCHIVES}.get(file, b"")
        body = {"html": b"<html>Log in</html>", "wrong": body[::-1]}.get(behaviour, body)
        self.send_response(503 if behaviour == "down" else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(body[: len(body) // 2] if behaviour == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.url = [], f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


@pytest.fixture
def port():
    """A port that is ours, where nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved


@pytest.fixture(autouse=True)
def publish(monkeypatch, tmp_path):
    for name in list(DATASETS):
        monkeypatch.delitem(DATASETS, name)
    monkeypatch.setenv("GAUGEBENCH_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("GAUGEBENCH_MIRROR", raising=False)
    monkeypatch.delenv("GAUGEBENCH_OFFLINE")

    def toy(*urls):
        hashes = {name: sha256(content).hexdigest() for name, content in FILES.items()}
        mirrors = tuple(Mirror(url, {"a.bin": "inner/a.bin"}) for url in urls)
        monkeypatch.setitem(DATASETS, "toy", DataSet("the tests", hashes, mirrors))

    return toy


def cached():
    return {path.name: path.read_bytes() for path in (download.cache_folder() / "toy").iterdir()}


@pytest.mark.parametrize(
    ("path", "reason"),
    [
        ("down/", "HTTP error 503"),
        ("wrong/", "wrong SHA-256"),
        ("html/", "wrong SHA-256"),
        ("cut/", "cut off"),
        ("cut/good.zip", "cut off"),
        ("html/good.zip", "not a zip"),
        ("ok/empty.zip", "no item"),
    ],
)
def test_a_faulty_mirror_leaves_nothing_and_the_next_is_tried(server, publish, path, reason):
    publish(f"{server.url}/{path}")
    with pytest.raises(download.MissingData, match=reason):
        download.fetch("toy")
    assert cached() == {}
    publish(f"{server.url}/{path}", f"{server.url}/ok/")
    download.fetch("toy")
    assert cached() == FILES


def test_an_archive_is_unpacked(server, publish):
    publish(f"{server.url}/ok/good.zip")
    download.fetch("toy")
    assert cached() == FILES


def test_only_the_member_that_differs_comes_from_the_next_mirror(server, publish):
    publish(f"{server.url}/ok/differs.zip", f"{server.url}/ok/")
    download.fetch("toy")
    assert cached() == FILES
    assert server.requests == ["/ok/differs.zip", "/ok/inner/a.bin"]


@pytest.mark.parametrize(("listens", "reason"), [(False, "no connection"), (True, "no answer")])
def test_an_unreachable_mirror_is_given_up(port, publish, monkeypatch, listens, reason):
    if listens:
        port.listen()
        monkeypatch.setattr(download, "ANSWER_SECONDS", 0.1)
    publish(f"http://127.0.0.1:{port.getsockname()[1]}/")
    with pytest.raises(download.MissingData, match=reason) as error:
        download.fetch("toy")
    assert f"Put a.bin, b.bin in {download.cache_folder() / 'toy'}" in str(error.value)


def test_own_mirrors_replace_the_public_ones(server, publish, monkeypatch):
    publish(f"{server.url}/public/")
    monkeypatch.setenv("GAUGEBENCH_MIRROR", f"{server.url}/down, {server.url}/own/")
    download.fetch("toy")
    assert server.requests == ["/down/toy/a.bin", "/own/toy/a.bin", "/own/toy/b.bin"]


def test_offline_and_locate_send_no_request(server, publish, monkeypatch):
    publish(f"{server.url}/ok/")
    with pytest.raises(download.MissingData, match="data fetch toy"):
        download.locate("toy")
    monkeypatch.setenv("GAUGEBENCH_OFFLINE", "1")
    with pytest.raises(download.MissingData, match="switched off"):
        download.fetch("toy")
    assert server.requests == []


def test_a_cache_that_cannot_be_written_serves_what_it_has(server, publish, monkeypatch):
    def read_only(**_):
        raise PermissionError(13, "Permission denied")

    publish(f"{server.url}/ok/")
    folder = download.fetch("toy")
    monkeypatch.setattr(download, "TemporaryDirectory", read_only)
    assert download.fetch("toy") == folder
    (folder / "b.bin").unlink()
    with pytest.raises(download.MissingData, match="cannot be written"):
        download.fetch("toy")


def test_the_commands_find_and_repair_a_damaged_file(server, publish, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")  # as in a terminal, where the bar is drawn
    publish(f"{server.url}/ok/")
    assert main(["data", "fetch"]) == 0
    assert "toy/a.bin" in capsys.readouterr().err
    (download.cache_folder() / "toy" / "b.bin").write_text("spoiled")
    assert main(["data", "status"]) == 0
    assert "damaged: b.bin" in capsys.readouterr().out
    publish(f"{server.url}/down/")
    assert main(["data", "fetch", "toy"]) == 1
    publish(f"{server.url}/ok/")
    assert main(["data", "fetch", "toy"]) == 0
    assert cached() == FILES
    assert main(["data", "fetch", "nothing"]) == 2
