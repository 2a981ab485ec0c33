L: 10
inflation: 1.04
