"""The public beamforming problem, its criteria, and the design that answers it."""
