"""Keep calls to this machine's own services away from an office's web proxy, which cannot reach them."""

import os
import urllib.request

_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def bypass_proxy_on_loopback() -> None:
    """Add loopback to `NO_PROXY`, for this process and those that it starts. Other hosts keep their proxy."""
    proxies = urllib.request.getproxies()
    listed = proxies.pop("no", "")
    if listed == "*" or not proxies.keys() & {"http", "https", "all", "ws", "wss"}:
        return
    if not urllib.request.getproxies_environment():
        # Python ignores the proxy in the settings of Windows or macOS as soon as any such variable is set.
        os.environ.update({f"{scheme}_proxy": address for scheme, address in proxies.items()})
    hosts = [host.strip() for host in listed.split(",") if host.strip()]
    os.environ["NO_PROXY"] = os.environ["no_proxy"] = ",".join(dict.fromkeys([*hosts, *_LOOPBACK]))
