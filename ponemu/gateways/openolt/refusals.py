"""The errors that a call can be answered with."""

import grpc


class RefusalError(Exception):
    """A call that is not carried out. Each kind has its gRPC status."""

    code = grpc.StatusCode.FAILED_PRECONDITION


class BadRequestError(RefusalError):
    """A field holds what it cannot."""

    code = grpc.StatusCode.INVALID_ARGUMENT


class UnknownError(RefusalError):
    """It names an interface, an ONU or a flow that does not exist."""

    code = grpc.StatusCode.NOT_FOUND


class TakenError(RefusalError):
    """Its ONU-ID or serial number belongs to another."""

    code = grpc.StatusCode.ALREADY_EXISTS


class NoRoomError(RefusalError):
    """The line cannot give what it asks for."""

    code = grpc.StatusCode.RESOURCE_EXHAUSTED


class NotServedError(RefusalError):
    """It asks for something that this OLT does not do."""

    code = grpc.StatusCode.UNIMPLEMENTED
