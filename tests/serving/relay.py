"""A TCP relay on loopback, so that any server can be made to fail."""

import contextlib
import socket
import threading


class Relay:
    def __init__(self, target):
        self.target, self.listener = target, socket.create_server(("127.0.0.1", 0))
        self.address = self.listener.getsockname()
        self.connections = self.refuse_first = self.received = 0
        self.die_after, self.silent, self.sockets = float("inf"), False, []
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                client = self.listener.accept()[0]
                self.connections += 1
                self.sockets.append(client)
                if self.connections <= self.refuse_first:
                    client.close()
                elif not self.silent:
                    self.sockets.append(server := socket.create_connection(self.target))
                    for ends in ((client, server, 0), (server, client, 1)):
                        threading.Thread(target=self.pump, args=ends, daemon=True).start()

    def pump(self, source, sink, counts):
        with contextlib.suppress(OSError):
            while data := source.recv(2**16):
                self.received += counts * len(data)
                if self.received > self.die_after:
                    return self.close()
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    def close(self):
        for each in (self.listener, *self.sockets):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
