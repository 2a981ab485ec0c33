L: 24
inflation: 1.013
rotate: true
