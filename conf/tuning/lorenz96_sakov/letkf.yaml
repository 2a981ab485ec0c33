L: 7
inflation: 1.04
rotate: true
