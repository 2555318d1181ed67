"""The one thin layer that carries any node's steps over gRPC."""

import os

# gRPC reads this when it is imported. Its own log lines would only repeat our plain messages.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
