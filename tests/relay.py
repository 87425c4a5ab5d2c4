"""A network between a browser and a server, both on 127.0.0.1, that a test can break."""

import socket
import threading
from contextlib import suppress


class Relay:
    """Pass bytes between its own port and the server's, until told otherwise."""

    def __init__(self, server_port):
        self.server_port = server_port
        self.refuses_websockets = False
        self.requests = []
        """The first line of each HTTP request that reached the relay."""
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._is_cut = False
        self._flowing = threading.Event()
        self._flowing.set()
        self._sockets, self._websockets, self._forgotten = [], set(), set()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """Close every connection, and each new one at once."""
        self._is_cut = True
        for each in list(self._sockets):
            _hang_up(each)

    def stall(self):
        """Hold all bytes back and close nothing, as a weak signal does. They arrive after `mend`."""
        self._flowing.clear()

    def black_hole(self):
        """Stall, and lose the bytes of the present websockets for ever, as a change of network does."""
        self._forgotten.update(self._websockets)
        self.stall()

    def close_servers_side(self):
        """After `black_hole`, let the server give up its websockets. The browser still hears nothing."""
        for each in self._forgotten:
            if each.getsockname()[1] != self.port:
                _hang_up(each)

    def mend(self):
        """Let new connections through again, and those that were only stalled."""
        self._is_cut = False
        self._flowing.set()

    def close(self):
        self.cut()
        self._flowing.set()
        _hang_up(self._listener)
        for each in (self._listener, *self._sockets):
            each.close()

    def _accept(self):
        while True:
            try:
                browser, _ = self._listener.accept()
            except OSError:
                return
            self._sockets.append(browser)
            try:
                if self._is_cut:
                    raise ConnectionRefusedError
                server = socket.create_connection(("127.0.0.1", self.server_port))
            except OSError:
                _hang_up(browser)
                continue
            self._sockets.append(server)
            for source, target in ((browser, server), (server, browser)):
                source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self._pass_on, args=(source, target), daemon=True).start()

    def _pass_on(self, source, target):
        with suppress(OSError):
            while chunk := source.recv(2**16):
                if chunk.startswith(b"GET /"):
                    self.requests.append(chunk.partition(b"\r\n")[0].decode())
                    if b"Upgrade: websocket" in chunk:
                        self._websockets.update((source, target))
                        if self.refuses_websockets:
                            break
                self._flowing.wait()
                if source not in self._forgotten:
                    target.sendall(chunk)
        self._flowing.wait()
        if source not in self._forgotten:
            _hang_up(source)
            _hang_up(target)


def _hang_up(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
