"""The commands of the HTTP cache network. `parsers` loads the body of one only to run it."""
