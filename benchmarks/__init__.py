"""The product and its peers, side by side. Run `make bench`."""
