"""Runs kept in a file, and their replay."""
