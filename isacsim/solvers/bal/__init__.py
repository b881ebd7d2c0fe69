"""The iteration of the balanced augmented Lagrangian method (BAL)."""
