"""A client for `dibit query INDEX --socket PATH`.

It needs the protobuf package, and the schemas compiled into a folder on Python's path:

    protoc -I proto --python_out=. results.proto service.proto
    python dibit_client.py PATH ROW...
"""

import socket
import sys
from collections.abc import Iterable
from typing import Any

import service_pb2  # type: ignore[import-not-found]


def frame(message: bytes) -> bytes:
    """The message after its length, as a varint."""
    head, rest = bytearray(), len(message)
    while rest >= 0x80:
        head.append(rest & 0x7F | 0x80)
        rest >>= 7
    return bytes([*head, rest]) + message


class Client:
    def __init__(self, path: str) -> None:
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.connect(path)
        self.stream = self.socket.makefile("rb")

    def close(self) -> None:
        self.stream.close()
        self.socket.close()

    def read(self, count: int) -> bytes:
        data = self.stream.read(count)
        if len(data) < count:
            raise ConnectionError("the server closed the connection")
        return data

    def receive(self) -> Any:
        """The next Response. Raises ValueError where it holds an error."""
        length = shift = 0
        while (byte := self.read(1)[0]) >= 0x80:
            length |= (byte & 0x7F) << shift
            shift += 7
        response = service_pb2.Response.FromString(self.read(length | byte << shift))
        if response.error:
            raise ValueError(response.error)
        return response

    def ask(self, **fields: Any) -> Any:
        """Sends a Request with these fields, and returns the Response."""
        self.socket.sendall(frame(service_pb2.Request(**fields).SerializeToString()))
        return self.receive()

    def search(self, vectors: Iterable[Iterable[float]], top: int = 0, recall: float = 0) -> Any:
        """One Neighbors message, with `ids` and `scores`, for each dense vector."""
        queries = [service_pb2.Vector(values=vector) for vector in vectors]
        return self.ask(vectors=queries, top=top, recall=recall).neighbors


if __name__ == "__main__":
    for found in Client(sys.argv[1]).ask(rows=map(int, sys.argv[2:])).neighbors:
        for neighbor, score in zip(found.ids, found.scores, strict=True):
            print(f"{found.query}\t{neighbor}\t{score:.6g}")
