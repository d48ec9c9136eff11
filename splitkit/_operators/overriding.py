"""Which methods of a library's function are the user's own."""

_LIBRARIES = ("pyproximal.", "pylops_mpi.", "splitkit.")


def overrides(source: object, *methods: str) -> bool:
    """Whether a user's subclass, or the object itself, has replaced any of these methods."""
    ancestors = type(source).__mro__
    library = next((cls for cls in ancestors if cls.__module__.startswith(_LIBRARIES)), object)
    return any(
        getattr(type(source), name, None) is not getattr(library, name, None)
        # Python looks for special methods in the class alone.
        or (name in getattr(source, "__dict__", ()) and not name.startswith("__"))
        for name in methods
    )
