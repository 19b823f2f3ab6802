import http.client
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

from prometheus_client.parser import text_string_to_metric_families

RECIPE = Path(__file__).parents[2] / "recipes" / "prometheus_metrics.py"


def test_a_scrape_shows_commands_retries_and_the_connection(mechmind_sim, capsys):
    def scrape(_):
        port = re.search(r"http://127\.0\.0\.1:(\d+)/metrics", capsys.readouterr().out)[1]
        connection = http.client.HTTPConnection("127.0.0.1", int(port), timeout=10)
        connection.request("GET", "/metrics")
        for family in text_string_to_metric_families(connection.getresponse().read().decode()):
            seen.update({(s.name, s.labels.get("outcome")): s.value for s in family.samples})
        connection.close()

    seen, main = {}, runpy.run_path(str(RECIPE))["main"]
    main.__globals__["time"] = SimpleNamespace(sleep=scrape)
    mechmind_sim.faults.drop("before")
    main(
        [
            f"mechmind://127.0.0.1:{mechmind_sim.port}?version=2.2&wait=0",
            "--port",
            "0",
            "--cycles",
            "1",
        ]
    )
    assert seen["visionclient_command_seconds_count", "ok"] == 1
    assert seen["visionclient_retries_total", "LinkError"] == 1
    assert seen["visionclient_connected", None] == 1
    assert "901: 1 calls, 0 errors" in capsys.readouterr().out
