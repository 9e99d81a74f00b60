import os

# Set before NumPy loads: test workers share the cores, and no test may reach a real host.
for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
    os.environ.setdefault(variable, "1")
os.environ["GAUGEBENCH_OFFLINE"] = "1"
