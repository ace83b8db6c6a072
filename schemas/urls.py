"""Credentials in URLs. Paths are quoted in logs, manifests and reports, so a path may hold none."""

import re

_PASSWORD = r"(://)[^/\s@:]*:(?!\d*/)[^\s@]*(?=@)"
_TOKEN = r"(://[^/\s@:]+(?=@))"
_QUERY = r"([?&][\w.-]*(?:token|sig|signature|key|secret|password|credential|auth)=)[^&\s'\"]+"


def redact(text: str) -> str:
    """The text, without the passwords, tokens and signatures of any URL in it."""
    if "://" not in text:
        return text
    text = re.sub(_PASSWORD, r"\1***", text)
    text = re.sub(f"(?<=http){_TOKEN}|(?<=https){_TOKEN}", "://***", text)
    return re.sub(_QUERY, r"\1***", text, flags=re.IGNORECASE)
