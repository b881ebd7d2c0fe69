from isacsim.beamforming.problem import *
from isacsim.precoders.registry import *
