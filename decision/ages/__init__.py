"""Each truck's ages, kept so that the order and repeats of its records do not matter."""
