defaults: [/tuning/ocean/pef@_here_, _self_]
L: 10
offline_L: 1
