"""Stages are built from these modules, which declare, lay out, cost and read their datasets."""
