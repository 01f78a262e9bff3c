import pytest

from benchmarks import parallel


@pytest.mark.campaign
def test_parallel_benchmark_writes_its_page_and_plot(tmp_path):
    parallel.main(["--quick", "--out", str(tmp_path)])
    assert "eqmcost_types" in (tmp_path / "parallel.md").read_text(encoding="utf-8")
    assert (tmp_path / "parallel.png").stat().st_size
