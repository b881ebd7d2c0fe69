"""What the ray-traced channel needs of Sionna RT: scene files, a working LLVM, and the path solver."""
