"""Clients that behave badly."""

import asyncio
import socket
from urllib.parse import urlsplit


async def open_stalled_socket(url, path):
    """A WebSocket that reads the first bytes of its handshake, and nothing more."""
    loop, address = asyncio.get_running_loop(), urlsplit(url)
    raw = socket.socket()
    raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    raw.setblocking(False)
    await loop.sock_connect(raw, (address.hostname, address.port))
    request = (
        f"GET {path} HTTP/1.1\r\nHost: {address.netloc}\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        "Sec-WebSocket-Key: MDEyMzQ1Njc4OWFiY2RlZg==\r\nSec-WebSocket-Version: 13\r\n\r\n"
    )
    await loop.sock_sendall(raw, request.encode())
    assert await loop.sock_recv(raw, 12) == b"HTTP/1.1 101"
    return raw
