"""Steering a running network over gRPC."""
