"""Small tools that every layer shares: limits, seeds, validation, links and quadrature."""
