"""Gets a region ready: importers, `check`, provisioning and the doctor. Private."""
