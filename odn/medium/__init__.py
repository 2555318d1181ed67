"""The fibres, and the light that is on its way through them."""
