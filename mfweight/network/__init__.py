"""Network samples: links, elements' weights, Levy's parameters."""
