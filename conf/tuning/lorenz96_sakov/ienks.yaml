L: 20
lag: 4
inflation: adaptive
