"""A run from start to end: the input, the path, threads, blocks, progress, the cluster."""
