import pytest

from scanpilot import ScanpilotError
from scanpilot.stream.health import webhook
from tests.processes import receiving, wait_for


def test_each_alarm_is_posted_once_even_if_the_first_attempt_fails(monkeypatch, caplog):
    monkeypatch.setattr(webhook, "RETRY_AFTER_S", (0.0,))
    with receiving(failures=1) as (url, bodies):
        hook = webhook.Webhook(url)
        hook.tell(["90 MB are left", "'a' is an outlier"], "a")
        hook.tell([], None)
        hook.tell(["80 MB are left", "'a' is an outlier", "'b' is an outlier"], "b")
        wait_for(lambda: len(bodies) >= 3)
    assert [(each["text"], each["run"]) for each in bodies] == [
        ("scanpilot: 90 MB are left", "a"),
        ("scanpilot: 'a' is an outlier", "a"),
        ("scanpilot: 'b' is an outlier", "b"),
    ]
    assert "the webhook at 127.0.0.1 failed" in caplog.text
    assert "secret" not in caplog.text


@pytest.mark.parametrize("url", ["file:///hook", "example/hook", "http://", "http://127.0.0.1:port/"])
def test_what_is_no_web_address_is_refused(url):
    with pytest.raises(ScanpilotError, match="https://"):
        webhook.Webhook(url)
