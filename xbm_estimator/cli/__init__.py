"""The command `xbm`. It parses its arguments, calls the library and prints."""
