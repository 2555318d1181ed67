"""The file formats. Each reader turns a `Request` into a `Recording`."""
