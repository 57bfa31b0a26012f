"""The Cython interface. It has no Python names; see backend.pxd."""
