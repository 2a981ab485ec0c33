# A cycle is short, so sampling needs many; the amplitude is about the norm of the error.
iterations: 1000
amplitude: 3.0
inflation: 1.5
