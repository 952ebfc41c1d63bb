"""Carries out the commands that run, check and start a study, and prints what comes of them."""
