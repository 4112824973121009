"""The mathematics of R u = T r - S y: polynomials, pole placement and realisation."""
