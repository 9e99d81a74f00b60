import sys
from pathlib import Path
from time import perf_counter

import adelie
import numpy as np
from scipy import sparse

shape = tuple(np.fromfile("shape.bin").astype(int))
if Path("A.bin").exists():
    A = np.fromfile("A.bin").reshape(shape, order="F")
else:
    places = [np.fromfile(f"A_{axis}.bin").astype(np.int32) - 1 for axis in ("rows", "columns")]
    A = adelie.matrix.sparse(sparse.csc_matrix((np.fromfile("A_values.bin"), places), shape))
b = np.fromfile("b.bin")
is_logistic = Path("loss.txt").read_text().strip() == "Logistic"
loss = adelie.glm.binomial((b + 1) / 2) if is_logistic else adelie.glm.gaussian(b)
weight = np.fromfile("weight.bin") / b.size  # adelie's loss is a mean
options = {"intercept": False, "early_exit": False, "progress_bar": False}

while True:
    tol = 100.0 ** -np.fromfile("effort.bin")[0]  # of squared changes
    started = perf_counter()
    fit = adelie.grpnet(A, loss, lmda_path=weight, tol=tol, irls_tol=tol, **options)
    seconds = perf_counter() - started
    if fit.error:
        Path("stalled").touch()
    else:
        fit.betas[-1].toarray().tofile("x.bin")
        np.array(seconds).tofile("seconds.bin")
    if not sys.stdin.readline():
        break
