defaults: [/tuning/ocean/pef@_here_]
