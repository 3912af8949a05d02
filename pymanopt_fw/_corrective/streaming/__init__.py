"""The corrective method on an expectation: one pass, to the accuracy of all its samples.

It follows the streaming SVRG of Frostig, Ge, Kakade and Sidford. A small sample is kept,
and gives the cost's curvature. All other samples are read in stages, and only add to a mean
gradient. After each stage, a model that has that curvature and that gradient is minimized.

A move to the model's minimizer is *in doubt* if the kept sample may show the curvature
along it wrongly. The next stage then *validates* the move: it evaluates its samples at both
ends, and keeps them while there is room.

    `method.py`     the `Method`: it alternates stages and moves, and ends the run
    `moves.py`      the move to the model's minimizer, its damping, and when it is in doubt
    `stages.py`     the reading of samples
    `outliers.py`   which new chunks show something that the kept sample lacks
    `evidence.py`   what is remembered of the samples, and the estimates from that
    `groups.py`     means in groups, whose spread shows their error
    `model.py`      the model, its minimization, and the expected error
    `stops.py`      the stopping rules, of the run and of a solve on the model
"""
