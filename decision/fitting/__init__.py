"""Life models from failure data. Results scale exactly with the unit of age."""
