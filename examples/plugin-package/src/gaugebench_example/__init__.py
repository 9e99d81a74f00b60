"""A solver and an experiment that gaugebench finds through their entry points."""
