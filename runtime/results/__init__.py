"""Frozen records of answers, and their files and plots."""
