"""The public Python API. Its signatures are kept for ever, and `monitor.__all__` lists them."""
