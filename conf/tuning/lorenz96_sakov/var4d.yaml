lag: 4
background: 1.0  # the identity, with which DAPPER's listed scores are reached
inflation: 0.02
