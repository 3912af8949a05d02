"""The corrective method on an expectation: one pass, to the accuracy of all its samples.

It follows the streaming SVRG of Frostig, Ge, Kakade and Sidford. A small sample is kept,
and gives the cost's curvature. All other samples are read in stages, and only add to a mean
gradient. After each stage, a model that has that curvature and that gradient is minimized.

    `method.py`     the steps, and when one is in doubt
    `stages.py`     reading one stage, which also tests a step that is in doubt
    `evidence.py`   what is remembered of the samples, and the estimates from it
    `groups.py`     means in groups, whose spread shows their error
    `model.py`      the model, its minimization, and the expected error
"""
