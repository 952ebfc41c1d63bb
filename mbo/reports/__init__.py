"""Writes text from stored datasets: the summary, the tables, the verdict, and the files of `mbo export`."""
