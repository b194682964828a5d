"""PyProximal's operators as penalties. They are known by their names, so it is never imported.

`term` is the way in. An operator whose own prox is a slow iteration becomes several exact terms
in `rewrite`, and any other keeps its prox through `adapter`.
"""

from admmkit.penalties.pyproximal.term import FromPyProximal, from_pyproximal

__all__ = ["FromPyProximal", "from_pyproximal"]
