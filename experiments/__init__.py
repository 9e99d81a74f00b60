"""What an experiment is, and a package of experiments for each paper."""
