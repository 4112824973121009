"""Design mathematics on plain matrices and polynomials. Nothing here measures or judges a loop."""
