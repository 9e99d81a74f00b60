import gaugebench as gb


class InR(gb.Program):
    """Cyclic coordinate descent, in R."""

    name = "in-r"
    command = ("Rscript", "fit.R")
