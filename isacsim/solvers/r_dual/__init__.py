"""The barrier method with which R-Dual minimises tr(R^-1): Newton steps on the Lagrange dual."""
