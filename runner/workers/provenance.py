"""Where, when and with what a run was made."""

import hashlib
import json
import platform
import shlex
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numba
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is listed)
from threadpoolctl import threadpool_info

from gaugebench.runner.workers.cores import usable_cores


def machine() -> dict[str, Any]:
    """Describe this computer, and the threads that this process computes with.

    The name changes with anything else in the description.
    """
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    names = {
        " ".join(str(pool.get(part) or "") for part in ("internal_api", "version", "architecture"))
        for pool in pools
    }
    description = {
        "host": platform.node(),
        "cpu": _processor(),
        "cores": usable_cores(),
        "system": f"{platform.system()} {platform.machine()}",
        "blas": ", ".join(sorted(map(str.strip, names))) or "unknown",
        "threads": {
            "blas": max((pool["num_threads"] for pool in pools), default=1),
            "numba": numba.config.NUMBA_NUM_THREADS,  # type: ignore[attr-defined]
        },
    }
    digest = hashlib.sha256(json.dumps(description).encode()).hexdigest()[:6]
    return {"name": f"{platform.node()}-{digest}", **description}


def invocation() -> dict[str, Any]:
    """Return the command line, the date and the package's commit."""
    return {
        "command": shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]]),
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "commit": _checkout_commit() or _installed_commit(),
    }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    brand = _output("sysctl", "-n", "machdep.cpu.brand_string") if sys.platform == "darwin" else ""
    return brand or platform.processor() or platform.machine()


def _checkout_commit() -> str | None:
    """Return HEAD if git tracks this file: an installed copy may lie in another's repository."""
    here = Path(__file__).resolve()
    git = "git", "--no-optional-locks", "-C", str(here.parent)
    if not _output(*git, "ls-files", here.name):
        return None
    changed = _output(*git, "status", "--porcelain", "--untracked-files=no")
    return _output(*git, "rev-parse", "HEAD") + ("-dirty" if changed else "")


def _installed_commit() -> str | None:
    origin = metadata.distribution("gaugebench").read_text("direct_url.json")
    return json.loads(origin or "{}").get("vcs_info", {}).get("commit_id")


def _output(*command: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=10, check=True)
    except (OSError, subprocess.SubprocessError):
        return ""
    return done.stdout.strip()
