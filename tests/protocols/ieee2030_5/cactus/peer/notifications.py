"""cactus's notification server on a socket that it is handed, since by itself it listens on every interface.

Each notification is also kept in a folder, as cactus records only those that a step collects.
"""

import itertools
import socket
import sys
from pathlib import Path

from aiohttp import web
from cactus_client_notifications.server.main import create_app

listener, folder, numbers = socket.socket(fileno=int(sys.argv[1])), Path(sys.argv[2]), itertools.count()


@web.middleware
async def keep(request, handler):
    if request.content_type == "application/sep+xml":
        (folder / f"{next(numbers):03}.notification").write_bytes(await request.read())
    return await handler(request)


app = create_app()
app.middlewares.append(keep)
web.run_app(app, sock=listener)
