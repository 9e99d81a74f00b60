"""Asking a web server for a file, and saying in a few words why it did not come."""

import gzip
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from threading import Thread
from typing import NamedTuple

import requests
import urllib3
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

ERRORS = OSError, ValueError, urllib3.exceptions.HTTPError  # those of requests are OSErrors

_CHUNK = 2**14  # bytes
_LONGEST_WAIT = 0.1  # seconds: on Windows, Ctrl-C takes effect only once a wait has ended
_TRY_LATER = {408, 429, 500, 502, 503, 504}  # HTTP's codes for a server that is busy or unwell


class Fault(NamedTuple):
    """Why a file did not come, and whether another try might go better."""

    reason: str
    may_pass: bool = False


NO_ANSWER = Fault("no answer", may_pass=True)


def contact(urls: Sequence[str], timeout: float) -> Iterator[Fault | None]:
    """Yield, for each URL, why it cannot be reached, or None.

    A name look-up has no time-out of its own, so each is asked in a thread, under one deadline.
    """
    faults: dict[str, Fault | None] = {}

    def ask(url: str) -> None:
        try:
            requests.head(url, timeout=timeout, allow_redirects=True)
            faults[url] = None
        except ERRORS as error:
            faults[url] = fault_of(error)

    threads = [Thread(target=ask, args=(url,), daemon=True) for url in urls]
    for thread in threads:
        thread.start()
    deadline = time.monotonic() + timeout
    for url, thread in zip(urls, threads, strict=True):
        while thread.is_alive() and time.monotonic() < deadline:
            thread.join(_LONGEST_WAIT)
        yield faults.get(url, NO_ANSWER)


def download(
    url: str, target: Path, label: str, timeout: float, is_right: Callable[[Path], bool]
) -> None:
    """Write a URL's content to ``target``, with a progress bar in a terminal.

    By ``Content-Encoding: gzip`` one server means that it compressed the file for the transfer, and
    another that the file is a ``.gz``. So the bytes are unpacked unless they are right as they are.
    """
    # A client that does not accept gzip is sent such a .gz file unpacked by some servers.
    headers = {"Accept-Encoding": "gzip"}
    with requests.get(url, headers=headers, stream=True, timeout=timeout) as response:
        response.raise_for_status()
        is_gzip = "gzip" in response.headers.get("Content-Encoding", "").lower()
        console = Console(stderr=True)
        columns = TextColumn(label, markup=False), BarColumn(), DownloadColumn()
        progress = Progress(*columns, console=console, disable=not console.is_terminal)
        with progress, target.open("wb") as file:
            task = progress.add_task("", total=response.raw.length_remaining)
            for chunk in response.raw.stream(_CHUNK, decode_content=not is_gzip):
                file.write(chunk)
                progress.advance(task, len(chunk))
    if is_gzip and not is_right(target):
        packed = target.replace(target.with_name(f"{target.name}.packed"))
        with gzip.open(packed) as content, target.open("wb") as file:
            shutil.copyfileobj(content, file)


def fault_of(error: Exception) -> Fault:
    """Shorten the errors of requests, which quote every layer below them."""
    match error:
        case requests.HTTPError(response=requests.Response(status_code=code)):
            return Fault(f"HTTP error {code}", may_pass=code in _TRY_LATER)
        case requests.Timeout() | urllib3.exceptions.TimeoutError():
            return NO_ANSWER
        case requests.exceptions.SSLError():  # its text says what is wrong with the certificate
            return Fault(str(error))
        case requests.ConnectionError():
            return Fault("no connection", may_pass=True)
        case urllib3.exceptions.ProtocolError() | urllib3.exceptions.SSLError():
            return Fault("the transfer was cut off", may_pass=True)
    return Fault(str(error))
