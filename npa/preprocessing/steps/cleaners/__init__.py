"""The steps that come from the packages of the extra `cleaning`."""
