inflation: 0.1
