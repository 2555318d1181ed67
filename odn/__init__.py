"""The fibre plant: optics, medium and clock. Only this package knows the truth."""
