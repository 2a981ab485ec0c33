L: 40
inflation: 1.06
