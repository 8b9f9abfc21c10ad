"""What knows nothing of neurons: errors, files, settings, statistics, the cache and worker processes."""
