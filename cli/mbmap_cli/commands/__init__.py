"""One module for each command, which defines it under the name `command`."""
