"""Errors, arguments, notes, files, threads and the cache. No mathematics."""
