"""Each general tool once. Nothing here knows of genes' platforms, samples or files."""
