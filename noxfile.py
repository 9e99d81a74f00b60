"""Every routine task. Arguments after ``--`` go to the task's own command."""

import hashlib
from pathlib import Path

import nox
import nox.command

nox.needs_version = ">=2025.2.9"
nox.options.sessions = ["lint", "types", "tests"]
nox.options.reuse_venv = "yes"

PROJECT = nox.project.load_toml("pyproject.toml")
# Without their markers: where a peer has no wheel, there may yet be a compiler.
PEERS = [peer.partition(";")[0] for peer in PROJECT["project"]["optional-dependencies"]["peers"]]
PINNED = ("--constraint", "constraints.txt")
ALL_TESTS = ("--numprocesses", "auto", "--maxprocesses", "4")
# Type checkers and import-linter cannot follow a plain editable install of this layout.
LINKED = ("--config-settings", "editable_mode=strict", "--editable", ".")
# asv takes any rise for a regression, so speed-up ratios stay out of the comparison.
LOWER_IS_BETTER = r"\.(time_|timeraw_|peakmem_|track_iterations|track_products)"


def group(*names: str) -> tuple[str, ...]:
    """Return the requirements of some dependency groups."""
    return nox.project.dependency_groups(PROJECT, *names)


def install(session: nox.Session, *requirements: str, peers: bool = False) -> None:
    """Install pinned versions, unless that is done already: later runs then need no network."""
    recipe = Path("pyproject.toml").read_bytes() + Path("constraints.txt").read_bytes()
    digest = hashlib.sha256(recipe + repr((requirements, Path.cwd())).encode()).hexdigest()
    stamp = Path(session.virtualenv.location, "installed.txt")  # the digest, and the missing peers
    if not stamp.exists() or stamp.read_text().split()[:1] != [digest]:
        session.install(*PINNED, *requirements)
        missing = [peer for peer in PEERS if peers and not installs(session, peer)]
        stamp.write_text("\n".join([digest, *missing]))
    for peer in stamp.read_text().split()[1:]:
        session.warn(
            f"The peer {peer} could not be installed, so its runs are skipped. It may need a C "
            "compiler. `nox --reuse-venv=no` tries again."
        )


def installs(session: nox.Session, requirement: str) -> bool:
    """Try to install a package that the session can do without."""
    try:
        session.install(*PINNED, requirement)
    except nox.command.CommandFailed:
        return False
    return True


def run_asv(session: nox.Session, *arguments: str, env: dict[str, str] | None = None) -> None:
    """Run asv, first describing this machine to it."""
    session.run("asv", "machine", "--yes", silent=True)
    session.run("asv", *arguments, env=env)


@nox.session
def reproduce(session: nox.Session) -> None:
    """Regenerate the papers' tables and figures in results/."""
    install(session, "--editable", ".[cluster,files]", peers=True)
    session.run("gaugebench", "reproduce", *session.posargs)


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests."""
    install(session, "--editable", ".[cluster,files]", *group("tests"), peers=True)
    session.run("pytest", *(session.posargs or ALL_TESTS))


@nox.session(python="3.11", reuse_venv=False)
def lowest(session: nox.Session) -> None:
    """Run the tests on the oldest Python and library versions that pyproject.toml allows."""
    session.install("uv")
    session.run(
        *("uv", "pip", "install", "--resolution=lowest-direct", "--all-extras"),
        *("--requirements", "pyproject.toml", "--editable", "."),
    )
    session.install(*group("tests"))
    session.run("pytest", *(session.posargs or ALL_TESTS))


@nox.session
def lint(session: nox.Session) -> None:
    """Check style, formatting and the layering of imports."""
    install(session, *group("lint"))
    session.install("--no-deps", *LINKED)
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("lint-imports", "--no-cache")


@nox.session
def types(session: nox.Session) -> None:
    """Check the source's type annotations."""
    session.install(*PINNED, *LINKED, *group("types"))
    session.run("mypy", "--package", "gaugebench")


@nox.session
def asv(session: nox.Session) -> None:
    """Benchmark the checked-out commit, or run any other asv command."""
    install(session, *group("asv"))
    run_asv(session, *(session.posargs or ["run", "--show-stderr", "HEAD^!"]))


@nox.session(name="asv-smoke")
def asv_smoke(session: nox.Session) -> None:
    """Run each benchmark once, on tiny problems, to show that it works."""
    install(session, "--editable", ".", *group("asv"), peers=True)
    options = "--python=same", "--quick", "--dry-run", "--show-stderr", *session.posargs
    run_asv(session, "run", *options, env={"GAUGEBENCH_BENCHMARK_SMOKE": "1"})


@nox.session
def regression(session: nox.Session) -> None:
    """Fail if HEAD needs 1.5 times main's time, memory or iterations in any benchmark."""
    install(session, *group("asv"))
    arguments = session.posargs or ["main", "HEAD"]
    chosen = [] if {"--bench", "-b"} & set(arguments) else ["--bench", LOWER_IS_BETTER]
    run_asv(session, "continuous", "--factor", "1.5", "--split", *chosen, *arguments)


@nox.session
def pin(session: nox.Session) -> None:
    """Rewrite constraints.txt; add ``-- --upgrade`` to move to the newest versions."""
    session.install("uv")
    groups = [f"--group={name}" for name in PROJECT["dependency-groups"]]
    session.run(
        *("uv", "pip", "compile", "pyproject.toml", "--all-extras", *groups, "--universal"),
        *("--python-version=3.11", "--no-annotate", "--custom-compile-command=nox -s pin"),
        *("--quiet", "--output-file=constraints.txt", *session.posargs),
    )
