"""The release, which `fixfilt --version` prints and every generated file names."""

__version__ = "0.2.0"
