"""asyncua's subscriptions, with bounds, and with a deadband that cannot hide a change of quality."""

from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.server.monitored_item_service import MonitoredItemService, MonitoredItemValues
from asyncua.server.subscription_service import SubscriptionService

from camlinkd.hmi.opcua.picture import is_picture
from camlinkd.hmi.opcua.statuses import Codes, status

_FASTEST_MS, _SLOWEST_MS = 50.0, 3_600_000.0
_ITEMS = 10_000
_PICTURES = 64


class Subscriptions(SubscriptionService):
    """The subscriptions of one session."""

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        session_id: ua.NodeId,
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        params.RequestedPublishingInterval = min(max(_FASTEST_MS, params.RequestedPublishingInterval), _SLOWEST_MS)
        result = await super().create_subscription(params, callback, session_id, request_callback)
        subscription = self.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = _MonitoredItems(subscription, self.aspace)
        return result


class _MonitoredItems(MonitoredItemService):
    """The monitored items of one subscription. A picture's queue holds only the newest."""

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        results = []
        pictures = sum(is_picture(item.read_value_id) for item in self._monitored_items.values())
        for item in params.ItemsToCreate:
            if picture := is_picture(item.ItemToMonitor):
                pictures += 1
                item.RequestedParameters.QueueSize = 1
            if len(self._monitored_items) >= _ITEMS or (picture and pictures > _PICTURES):
                results.append(ua.MonitoredItemCreateResult(StatusCode=status(Codes.BadTooManyMonitoredItems)))
            else:
                one = ua.CreateMonitoredItemsParameters(SubscriptionId=params.SubscriptionId, ItemsToCreate=[item])
                results += await super().create_monitored_items(one)
        return results

    def _modify_monitored_item(self, params: ua.MonitoredItemModifyRequest) -> ua.MonitoredItemModifyResult:
        if not (item := self._monitored_items.get(params.MonitoredItemId)):
            return ua.MonitoredItemModifyResult(StatusCode=status(Codes.BadMonitoredItemIdInvalid))
        asked = params.RequestedParameters
        asked.QueueSize = 1 if is_picture(item.read_value_id) else self._revise_queue_size(asked.QueueSize)
        return super()._modify_monitored_item(params)

    def _is_deadband_exceeded(self, values: MonitoredItemValues, flt: ua.DataChangeFilter) -> bool:
        old, new = values.old_dvalue, values.current_dvalue
        if not (old and new and old.StatusCode == new.StatusCode and _is_number(old) and _is_number(new)):
            return True
        if not (exceeded := super()._is_deadband_exceeded(values, flt)):
            # Measured from the value last reported, or a slow drift would never show.
            values.current_dvalue = old
        return exceeded


def _is_number(value: ua.DataValue) -> bool:
    return value.Value is not None and isinstance(value.Value.Value, int | float)
