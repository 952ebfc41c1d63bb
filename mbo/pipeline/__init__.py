"""Admits a study, cuts its sweep into tiles, and runs the stages on them."""
