"""`trimtab lab run` under TCP."""

import json

from tests.support.labs import trimtab
from tests.support.stolen_time import measuring


def test_the_demos_downloads_are_faster_and_more_of_them_finish():
    done = trimtab("lab", "run", "downloads", "--json", timeout=700)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    static, managed = result["static"], result["managed"]
    assert static["downloads"] == managed["downloads"] > 500
    with measuring():
        assert managed["settled"]["abandoned"] < 0.01 < 0.03 < static["settled"]["abandoned"]
    with measuring():
        assert managed["settled"]["median_download_seconds"] < static["settled"]["median_download_seconds"] / 2
    with measuring():
        assert managed["goodput_bps"] > 1.15 * static["goodput_bps"]
    assert result["restored"] is True
    assert result["relief_seconds"] is not None


def test_long_flows_on_bbr_get_a_second_path(tmp_path):
    flows = 'traffic = [{ from = "D", to = "E", kind = "greedy", flows = 16, congestion_control = "bbr" }]'
    (tmp_path / "flows.toml").write_text(f'links_of = "web-triangle"\n{flows}\n')
    done = trimtab("lab", "run", tmp_path / "flows.toml", "--duration", "40s", "--json", timeout=700)
    result = json.loads(done.stdout or done.stderr)
    with measuring():
        assert result["managed"]["settled"]["goodput_bps"] > 1.7 * result["static"]["settled"]["goodput_bps"]
    assert result["outcomes"][0]["outcome"] == "off-forecast"
