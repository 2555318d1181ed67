"""The file formats. Each reader turns a `CaptureSource` into `FileContents`."""
