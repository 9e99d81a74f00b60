"""Real data sets, file readers and seeded generators."""
