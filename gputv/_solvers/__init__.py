"""The algorithms, each written once for every back end, and the driver that stops them."""
