"""Records to tables, figures and pages. Nothing here runs a solver."""
