"""The release. It stands apart so that no module need import the package's front."""

VERSION = "0.3.0"
