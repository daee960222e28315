"""A released import path of npa.loading.cache."""

from npa.loading.cache import Cache

__all__ = ["Cache"]
