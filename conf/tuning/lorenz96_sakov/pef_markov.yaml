defaults: [/tuning/lorenz96_sakov/pef@_here_]
