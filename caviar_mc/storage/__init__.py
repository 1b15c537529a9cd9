"""The replications of a results folder on disk, and the manifest that finds them."""

MANIFEST = "manifest.json"
STORE = "store"
