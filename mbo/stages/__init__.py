"""One module for each dataset. Its `STAGE` declares all about it, and pipeline/catalogue.py lists them."""
