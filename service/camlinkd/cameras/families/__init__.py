"""One sub-package for each family of cameras. `registry` lists them."""
