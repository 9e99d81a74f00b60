import gaugebench as gb


class InOctave(gb.Program):
    """Restarted FISTA, in Octave."""

    name = "in-octave"
    command = ("octave-cli", "--quiet", "lasso_fista.m")
    # In MATLAB: ("matlab", "-singleCompThread", "-batch", "lasso_fista"), with these files.
    files = ("lasso_fista.m",)
