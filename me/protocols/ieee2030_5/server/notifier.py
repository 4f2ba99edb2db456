"""Tells subscribers of the resources that have changed."""

import asyncio
import ipaddress
import ssl
from datetime import tzinfo

import aiohttp
from py20305.models.sep import sep
from yarl import URL

from me.phrases import quote
from me.protocols.ieee2030_5.messages import MEDIA_TYPE, SEP, Fields, to_bytes, tree_of
from me.protocols.ieee2030_5.server.answers import note_fetched
from me.protocols.ieee2030_5.server.directory import Directory, EndDevice, Subscription
from me.protocols.ieee2030_5.server.resources import NotFound, Page, Resource, Resources, parts_of
from me.protocols.ieee2030_5.server.submissions import Witness
from me.record.messages import Kind

_LOOK_S, _TIMEOUT_S, _RETRY_S = 0.1, 5, 2
_AT_ONCE = 16
_RESOURCE_DELETED = 4  # the status of a Notification
_TYPE = "{http://www.w3.org/2001/XMLSchema-instance}type"


class Notifier:
    """A subscriber gets one notification at a time, of the resource as it then is. One that fails is sent again."""

    def __init__(self, directory: Directory, zone: tzinfo, tls: ssl.SSLContext, witness: Witness) -> None:
        self._directory, self._zone, self._tls, self._witness = directory, zone, tls, witness
        self._sending: dict[Subscription, asyncio.Task[None]] = {}

    async def run(self) -> None:
        self._turns = asyncio.Semaphore(_AT_ONCE)
        timeout, jar = aiohttp.ClientTimeout(_TIMEOUT_S), aiohttp.DummyCookieJar()
        async with aiohttp.ClientSession(timeout=timeout, cookie_jar=jar) as self._http, asyncio.TaskGroup() as tasks:
            while True:
                await asyncio.sleep(_LOOK_S)
                for device, subscription in self._touched():
                    if subscription not in self._sending or self._sending[subscription].done():
                        self._sending[subscription] = tasks.create_task(self._keep_told(device, subscription))

    def _touched(self) -> list[tuple[EndDevice, Subscription]]:
        with self._directory.lock:
            changed, self._directory.changed = self._directory.changed, set()
            numbers = {device and device.number for device in changed}
            subscriptions = self._directory.subscriptions() if changed else ()
            return [(device, each) for device, each in subscriptions if [*parts_of(each.path), None][1] in numbers]

    async def _keep_told(self, device: EndDevice, subscription: Subscription) -> None:
        has_failed = False
        while device.subscriptions.get(subscription.number) is subscription and device.premises.device is device:
            async with self._turns:
                with self._directory.lock:
                    state, resource = self._look(subscription)
                if state == subscription.sent:
                    break
                failure = await self._post(subscription, _notification(device, subscription, resource))
            with self._directory.lock:
                if resource is None or failure == "400":  # by which the standard lets a subscriber end it
                    device.subscriptions.pop(subscription.number, None)
                elif not failure:
                    subscription.sent = state
                    note_fetched(resource, self._directory.now())
            if failure and not has_failed:
                said = f"A notification to {quote(subscription.notify)} has failed with {failure}."
                self._witness.event("refused", device.name, said)
            if has_failed := bool(failure):
                await asyncio.sleep(_RETRY_S)
        del self._sending[subscription]

    def _look(self, subscription: Subscription) -> tuple[Fields | None, Resource | None]:
        resources = Resources(self._directory, subscription.client, self._zone)
        try:
            resource = resources.get(subscription.path, Page(limit=subscription.limit))
        except NotFound:
            return None, None
        assert isinstance(resource, Resource)
        return resources.state_of(subscription.path), resource

    async def _post(self, subscription: Subscription, body: bytes) -> str | None:
        """How it failed. A host's name is never looked up: it stands for the machine that subscribed."""
        try:
            named = URL(subscription.notify)
            url = named if _is_address(named.host or "") else named.with_host(subscription.address)
            headers = {"Content-Type": MEDIA_TYPE, "Host": named.raw_authority}
            async with self._http.post(url, data=body, headers=headers, ssl=self._tls, allow_redirects=False) as answer:
                self._log(subscription, body, str(answer.status), "write" if answer.status < 300 else "refused")
                return None if answer.status < 300 else str(answer.status)
        except (aiohttp.ClientError, OSError, ValueError) as error:
            self._log(subscription, body, f"none: {type(error).__name__}", "unanswered")
            return type(error).__name__

    def _log(self, subscription: Subscription, body: bytes, answer: str, kind: Kind) -> None:
        peer, request = self._directory.name_of(subscription.client), f"notify {subscription.notify}"
        self._witness.log_exchange(peer, request, answer, request_body=body, answer_body=b"", kind=kind)


def _is_address(host: str) -> bool:
    try:
        return bool(ipaddress.ip_address(host))
    except ValueError:
        return False


def _notification(device: EndDevice, subscription: Subscription, resource: Resource | None) -> bytes:
    fields = {
        "subscribed_resource": subscription.resource,
        "status": 0 if resource else _RESOURCE_DELETED,
        "subscription_uri": f"{subscription.origin}{device.href}/sub/{subscription.number}",
    }
    root = tree_of(sep.Notification, fields)
    if resource and (subscription.limit or "results" in resource.fields):
        inner = tree_of(resource.model, resource.fields)
        inner.set(_TYPE, inner.tag.rpartition("}")[2])
        inner.tag = f"{{{SEP}}}Resource"
        root.insert(1, inner)
    return to_bytes(root)
