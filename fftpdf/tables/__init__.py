"""Likelihoods over a grid of parameters: built once, and then looked up."""
