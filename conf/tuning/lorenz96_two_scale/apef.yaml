defaults: [/tuning/lorenz96_two_scale/pef@_here_]
