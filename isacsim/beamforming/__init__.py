"""The beamforming problem and what its solvers share."""
