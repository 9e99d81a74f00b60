"""The page's two scripts, and the policy that lets no other run and no request leave."""

import gzip
from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import NamedTuple


class Library(NamedTuple):
    """plotly.js: its text gzipped and in base64, and the checksum of that text."""

    packed: str
    checksum: str


@cache
def library() -> Library:
    """Return the script that the package plotly ships. Packed, it takes 2 MB in place of 5."""
    source = files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8")
    packed = gzip.compress(source.encode(), compresslevel=6, mtime=0)
    return Library(b64encode(packed).decode(), _checksum(source))


def own_script() -> str:
    """Return the script that works the page's controls and draws its charts."""
    return files("gaugebench.reports").joinpath("templates", "page.js").read_text("utf-8")


def security_policy(has_charts: bool) -> str:
    """Return the page's Content-Security-Policy."""
    checksums = [_checksum(own_script()), *([library().checksum] if has_charts else [])]
    allowed = " ".join(f"'sha256-{checksum}'" for checksum in checksums)
    return f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src {allowed}"


def _checksum(script: str) -> str:
    return b64encode(sha256(script.encode()).digest()).decode()
