from ionodb.pipelines.flows.runtime import prefect_api
from tests.support.helpers import address, scalar
from tests.support.index_files import fixed_day, fixed_file
from tests.support.plain_files import write


def test_a_scan_loads_an_index_file_and_then_its_newer_version(prefect_url, sqlite_db, tmp_path, monkeypatch):
    config = write(tmp_path / "ionodb.toml", b"[serve]\nincoming = 'in'\nsettle_seconds = 0\nworkers = 1\n")
    monkeypatch.setenv("IONODB_CONFIG", str(config))
    monkeypatch.setenv("IONODB_DB", address(sqlite_db))

    def kp_after_scan(observed, predicted):
        write(tmp_path / "in/SW-All.txt", fixed_file(observed, predicted).encode())
        with prefect_api():
            from ionodb.pipelines.flows import scan, steps

            assert steps.run(scan.scan_flow).ingested.counts()["loaded"] == 1
        at_noon = "SELECT max(kp) FROM indices WHERE start_time = '2021-03-{} 12:00:00'"
        return [scalar(sqlite_db, at_noon.format(day)) for day in (10, 11)]

    assert kp_after_scan([fixed_day(kp=43)], [fixed_day(1, kp=20)]) == [4.3, None]
    assert kp_after_scan([fixed_day(kp=47), fixed_day(1, kp=13)], [fixed_day(2, kp=20)]) == [4.7, 1.3]
