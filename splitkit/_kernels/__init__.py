"""Steps, compiled from their NumPy definitions. No method or prox is written a second time.

`tracing` runs a step on symbols, and so records a program. `machine` fuses its statements into
loops, compiles those, and runs them. `sweep` puts the two at the service of a run.
"""
