import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from zipfile import ZipFile

ROOT = Path(__file__).parents[1]
FOLDERS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]


def test_the_wheel_holds_every_source_file_inside_the_one_package(tmp_path):
    expected = set()
    for package, folder in FOLDERS.items():
        copy = tmp_path / folder
        shutil.copytree(ROOT / folder, copy, ignore=shutil.ignore_patterns("__pycache__", ".*"))
        files = (path.relative_to(copy) for path in copy.rglob("*") if path.is_file())
        expected |= {f"{package.replace('.', '/')}/{file.as_posix()}" for file in files}
    for file in "pyproject.toml", "README.md":
        shutil.copy(ROOT / file, tmp_path)
    build = ["pip", "wheel", "--quiet", "--no-index", "--no-deps", "--no-build-isolation", "."]
    subprocess.run([sys.executable, "-m", *build], cwd=tmp_path, check=True)
    with ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


def test_a_solve_loads_no_plotting_data_or_peer_library():
    script = (
        "import sys, gaugebench as gb\n"
        "gb.solve(gb.Problem(gb.LeastSquares([[1, 2], [3, 4]], [1, 2]), gb.Linear(0.1)))\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = "matplotlib seaborn pandas requests pywt skimage sklearn skglm celer spgl1 cvxpy dask"
    assert "gaugebench.solvers.driver" in loaded
    assert set(heavy.split()).isdisjoint(loaded)
