"""Models from other libraries' tutorials, each timed beside pyproximal's PrimalDual.

A module of this package adds models by defining ``MODELS``, a dict from a title to a function.
That takes the side of the image, which has the full size as its default, and returns a
`race.Tutorial`.
"""
