defaults: [/tuning/lorenz96_two_scale/pef@_here_, _self_]
inflation: 1.0
