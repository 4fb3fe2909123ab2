"""Checks of fftpdf against exact results and simulations. Run ``python -m validation``."""
