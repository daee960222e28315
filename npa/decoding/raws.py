"""A released import path of npa.preprocessing.functions."""

from npa.preprocessing.functions import amplify, preprocess, remove_blinks, remove_line_noise

__all__ = ["amplify", "preprocess", "remove_blinks", "remove_line_noise"]
