"""Where cells come from: Hay's files, a generator, and users' models."""
