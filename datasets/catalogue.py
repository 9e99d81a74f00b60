"""The real data sets: their files, their hashes, their credits and where they are published."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Mirror:
    """A folder or a zip archive on the web; ``paths`` places the files not at its root."""

    url: str
    paths: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class DataSet:
    """The SHA-256 of each file by name, and the mirrors in the order they are tried."""

    credit: str
    hashes: Mapping[str, str]
    mirrors: tuple[Mirror, ...]


def has_hash(path: Path, sha256: str) -> bool:
    """Whether a file's content has that SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256


_GITHUB = "https://raw.githubusercontent.com"  # then the repository, a commit and a folder
_DOROTHEA_PATHS = {
    name: f"DOROTHEA/{name}"
    for name in ("dorothea_train.data", "dorothea_train.labels", "dorothea_valid.data")
}

DATASETS = {
    "set12": DataSet(
        credit="Zhang, Zuo, Chen, Meng and Zhang, IEEE TIP 26(7), 2017; no licence is stated",
        hashes={
            "01.png": "079229e13faff0a262a9d3eb9a7fa60868203f9b8545de6fb75aadf6fbca4296",
            "02.png": "576b2b3b6ff4d7e6c8ddccb0df645774f9b986c81219c28e16ba1935990a0b29",
            "03.png": "92de94d7b8ef9e645546821150eff5c765d0d29666f9bc7d20b61063f35c3305",
            "04.png": "839fb4770a5a71ab80f18b04a3521b7464451bb3d3e3c6555d538247599fe843",
            "05.png": "1707ee6fd18fe7d55a1ac7a2cc8818b1e5d5c4a1d6974d8cd4acc9e0f11025fc",
            "06.png": "02d125470b396b2c63fa428e65920a88e721d5558c54a5c0d25075c934bd0469",
            "07.png": "83d42aae735bde17c8e92e5c2544b07dd4ff2b77caaa64f5d3bcc34668f79597",
            "08.png": "f07124a0b4bb493660210c209070aa9c9187e9e085a9f026a51a2b9f57e25f15",
            "09.png": "764b8a2748cc7ad381cccc047c5e512cb528c197ba86adb83aa339e8932e66c0",
            "10.png": "18bea4de1634456f5791d16301863fc974401d144cd6afb86f09a6be4620fe54",
            "11.png": "a8791afbd2af4f977f30c3a9a72a50204264440c27b1f4bb282a085eb680abe1",
            "12.png": "f6acd12953db8c1f5a0dda53fef4233be37a61702cd22d5be742cf7c039021f2",
        },
        mirrors=(
            Mirror(
                f"{_GITHUB}/cszn/DnCNN/e93b27812d3ff523a3a79d19e5e50d233d7a8d0a/testsets/Set12/"
            ),
            Mirror(f"{_GITHUB}/cszn/KAIR/fc1732f4a4514e42ce15e5b3a1e18c828af47a1e/testsets/set12/"),
            Mirror(
                f"{_GITHUB}/SaoYan/DnCNN-PyTorch/6b0804951484eadb7f1ea24e8e5c9ede9bea485b/data/Set12/"
            ),
        ),
    ),
    "dorothea": DataSet(
        credit="Guyon, Gunn, Ben-Hur and Dror, UCI, doi:10.24432/C5NK6X; listed as CC BY 4.0",
        hashes={
            "dorothea_train.data": (
                "81623c6d3cbf7047332049c5400cdceafd57bb97ce0055f3bf6d502b68aed4b0"
            ),
            "dorothea_train.labels": (
                "bd6e76671eea59e152cf8dbce1046b8e7ec745561c1dcd02218d8740e23b7c4e"
            ),
            "dorothea_valid.data": (
                "dfa3bf047974f1e3a2d59aca1c2715b2ce9153806e92709f11e0288311370f02"
            ),
            "dorothea_valid.labels": (
                "8af3b491a0b1ee57d1ca9fd5d800e22bff4b84d94020892d1919897e726b6db1"
            ),
        },
        mirrors=(
            Mirror("https://archive.ics.uci.edu/static/public/169/dorothea.zip", _DOROTHEA_PATHS),
            Mirror(
                f"{_GITHUB}/wzkhan89/TOCDMB_Sourcecode/55db6560b7974e63be50a5a6c981b5954f7657ad/data/",
                _DOROTHEA_PATHS,
            ),
        ),
    ),
    "mnist": DataSet(
        credit="LeCun, Cortes and Burges; listed as CC BY-SA 3.0",
        hashes={
            "t10k-images-idx3-ubyte.gz": (
                "8d422c7b0a1c1c79245a5bcf07fe86e33eeafee792b84584aec276f5a2dbc4e6"
            ),
            "t10k-labels-idx1-ubyte.gz": (
                "f7ae60f92e00ec6debd23a6088c31dbd2371eca3ffa0defaefb259924204aec6"
            ),
            "train-images-idx3-ubyte.gz": (
                "440fcabf73cc546fa21475e81ea370265605f56be210a4024d2ca8f203523609"
            ),
            "train-labels-idx1-ubyte.gz": (
                "3552534a0a558bbed6aed32b30c495cca23d567ec52cac8be1a0730e8010255c"
            ),
        },
        mirrors=(
            Mirror("https://ossci-datasets.s3.amazonaws.com/mnist/"),
            Mirror("https://storage.googleapis.com/cvdf-datasets/mnist/"),
            Mirror(f"{_GITHUB}/fgnt/mnist/ae608a02b796c9ee908c082585a5f006fe05258e/"),
        ),
    ),
}
