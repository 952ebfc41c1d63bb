"""Each module declares one dataset as its `STAGE`, and pipeline/catalogue.py lists them."""
