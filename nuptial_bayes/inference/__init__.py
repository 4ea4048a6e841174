"""Newton's method, the Laplace approximation and NUTS, on a log density."""
