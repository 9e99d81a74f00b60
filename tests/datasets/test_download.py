"""The real download code against a loopback server. The public mirrors are taken out first."""

import gzip
import io
import socket
import threading
import time
from contextlib import suppress
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from zipfile import ZipFile

import pytest

from gaugebench._cli import main
from gaugebench.datasets import download, mirrors
from gaugebench.datasets.catalogue import DATASETS, DataSet, Mirror

FILES = {"a.bin": bytes(range(256)) * 200, "b.bin": gzip.compress(b"second file")}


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

    def do_HEAD(self):
        if self.path.startswith("/slow/"):
            time.sleep(0.3)
        with suppress(OSError):
            self.send_error(501)  # any answer shows that the server is there

    def do_GET(self):
        is_repeat = self.path in self.server.requests
        self.server.requests.append(self.path)
        behaviour, file = self.path.split("/")[1], self.path.split("/")[-1]
        if behaviour.endswith("-once"):
            behaviour = "ok" if is_repeat or file != "b.bin" else behaviour.removesuffix("-once")
        body = {**FILES, **ARCHIVES}.get(file, b"")
        changed = {
            "html": b"<html>Log in</html>",
            "wrong": body[::-1],
            "packs": gzip.compress(body),
        }
        body = changed.get(behaviour, body)
        self.send_response({"down": 503, "gone": 404}.get(behaviour, 200))
        self.send_header("Content-Length", str(len(body)))
        if behaviour == "packs" or (behaviour == "labels" and file == "b.bin"):
            self.send_header("Content-Encoding", "gzip")
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(body[: len(body) // 2] if behaviour in ("cut", "stalls") else body)
        if behaviour == "stalls":
            self.rfile.read(1)  # until the client hangs up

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
    monkeypatch.delenv("GAUGEBENCH_TIMEOUT", raising=False)
    monkeypatch.delenv("GAUGEBENCH_OFFLINE")
    monkeypatch.setattr(mirrors, "PAUSES", (0, 0))

    def toy(*urls):
        hashes = {name: sha256(content).hexdigest() for name, content in FILES.items()}
        places = tuple(Mirror(url, {"a.bin": "inner/a.bin"}) for url in urls)
        monkeypatch.setitem(DATASETS, "toy", DataSet("the tests", hashes, places))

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
        monkeypatch.setenv("GAUGEBENCH_TIMEOUT", "0.1")
    publish(f"http://127.0.0.1:{port.getsockname()[1]}/")
    with pytest.raises(download.MissingData, match=reason) as error:
        download.fetch("toy")
    assert f"Put a.bin, b.bin in {download.cache_folder() / 'toy'}" in str(error.value)


@pytest.mark.parametrize("path", ["labels/", "packs/", "packs/good.zip"])
def test_gzip_as_a_label_of_the_file_or_of_the_transfer(server, publish, path):
    publish(f"{server.url}/{path}")
    download.fetch("toy")
    assert cached() == FILES


@pytest.mark.parametrize("fault", ["down", "cut", "stalls"])
def test_a_fault_that_passes_costs_one_more_request(server, publish, monkeypatch, caplog, fault):
    monkeypatch.setenv("GAUGEBENCH_TIMEOUT", "1")
    publish(f"{server.url}/{fault}-once/")
    download.fetch("toy")
    assert cached() == FILES
    assert [path.rpartition("/")[2] for path in server.requests] == ["a.bin", "b.bin", "b.bin"]
    assert "trying again" in caplog.text


def test_only_a_fault_that_may_pass_gets_three_tries(server, publish):
    publish(*(f"{server.url}/{fault}/" for fault in ("gone", "down", "wrong")))
    with pytest.raises(download.MissingData, match=r"404.*503.*SHA-256"):
        download.fetch("toy")
    asked = [path.split("/")[1] for path in server.requests if path.endswith("a.bin")]
    assert asked == ["gone", "down", "wrong", "down", "down"]


def test_the_wait_for_a_slow_mirror_can_be_raised(server, publish, monkeypatch):
    publish(f"{server.url}/slow/")
    monkeypatch.setenv("GAUGEBENCH_TIMEOUT", "0.05")
    with pytest.raises(
        download.MissingData, match=r"GAUGEBENCH_TIMEOUT raises the wait of 0\.05 s"
    ):
        download.fetch("toy")
    monkeypatch.setenv("GAUGEBENCH_TIMEOUT", "inf")
    download.fetch("toy")
    assert cached() == FILES


@pytest.mark.parametrize("setting", ["soon", "0", "-1", "nan"])
def test_a_bad_wait_is_named(server, publish, monkeypatch, setting):
    publish(f"{server.url}/ok/")
    monkeypatch.setenv("GAUGEBENCH_TIMEOUT", setting)
    with pytest.raises(ValueError, match=f"GAUGEBENCH_TIMEOUT .* got '{setting}'"):
        download.fetch("toy")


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
