"""Which addresses to reach directly, whatever `http_proxy` says: a proxy's loopback is not ours."""

from ipaddress import ip_address


def is_this_machine(host: str) -> bool:
    """Whether the host of a URL is loopback, or the 0.0.0.0 that stands for it."""
    try:
        address = ip_address(host)
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
    return address.is_loopback or address.is_unspecified
