"""The processes in which solvers run, on this machine or on Dask, and their supervision."""
