"""A door on aiocoap: /door and /sig each hold what was last PUT there.

Usage: python3 aiocoap_door.py PORT
"""

import asyncio
import sys

import aiocoap
import aiocoap.resource


class Value(aiocoap.resource.Resource):
    def __init__(self) -> None:
        super().__init__()
        self.payload = b""

    async def render_get(self, request: aiocoap.Message) -> aiocoap.Message:
        return aiocoap.Message(payload=self.payload)

    async def render_put(self, request: aiocoap.Message) -> aiocoap.Message:
        self.payload = request.payload
        return aiocoap.Message(code=aiocoap.CHANGED)


async def serve(port: int) -> None:
    site = aiocoap.resource.Site()
    site.add_resource(["door"], Value())
    site.add_resource(["sig"], Value())
    await aiocoap.Context.create_server_context(
        site, bind=("127.0.0.1", port), transports=["simplesocketserver"]
    )
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1])))
