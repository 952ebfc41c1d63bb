"""One module a stage. Its `STAGE` declares all that there is to know of it, and `catalogue` lists them."""
