inflation: 3.66
