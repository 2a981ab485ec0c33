L: 10
inflation: 1.02
rotate: true
