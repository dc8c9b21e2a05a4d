"""Replace or wait, for many trucks at once, by the rule that each component names."""
