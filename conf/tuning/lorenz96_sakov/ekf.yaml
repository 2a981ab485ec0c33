inflation: 1.122
