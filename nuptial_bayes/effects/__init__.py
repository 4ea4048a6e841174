"""What moves a curve's parameters: formulas, areas, maps and trends, with their priors."""
