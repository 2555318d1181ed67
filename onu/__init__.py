"""The ONU: the activation state machine and pre-compensation."""
