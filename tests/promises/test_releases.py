"""The two promises: a release's programs keep working, and its databases open whole."""

import bz2
import json
import pickle
import re
import subprocess
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

import ionodb
from ionodb.parsers.cedar.dataset import detect_flavour, read_chunks
from ionodb.parsers.core.content import Content
from ionodb.pipelines.maintain.verify import verify
from tests.promises import user_program
from tests.promises.conftest import contents, documented, run_steps
from tests.support.eiscat_files import mat4, parameter_block, spec_dump
from tests.support.helpers import address, rows
from tests.support.prefect_server import ask
from tests.support.releases import RELEASES, ROOT


def test_every_documented_table_and_view_keeps_its_rows(release, written, upgraded):
    names = documented(release)
    names["files"].remove("row_counts")  # which counts the new tables too
    names["measurements"].sort(key="quality".__eq__)
    before, after = (contents(database, names) for database in (written, upgraded))
    # A wrong `ok` is corrected, and no other quality changes.
    assert {row for row in before["measurements"] if row[-1] != "ok"} <= after["measurements"].keys()
    for found in (before, after):
        found["measurements"] = Counter(row[:-1] for row in found["measurements"].elements())
    assert len(after) > 55
    assert [name for name, found in before.items() if after[name].items() != found.items()] == []
    assert sum(found.total() for found in after.values()) > 100_000
    statuses = "SELECT name, status FROM files WHERE path LIKE '%/own/%' ORDER BY name, status"
    assert rows(upgraded, statuses) == [
        ("corrected", "loaded"),
        ("rejected.cbf", "rejected"),
        ("replaced", "loaded"),
        ("replaced", "superseded"),
    ]
    corrected = "SELECT record_no, row_no FROM measurements WHERE file_name = 'corrected' AND value = 1050"
    assert rows(upgraded, corrected) == [(2, 1)]
    assert verify(upgraded, sources=True).problems == []


def datasets(path):
    """Of HDF5 or netCDF, whose bytes hold the time of writing."""
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, node: found.update({name: node[()]} if isinstance(node, h5py.Dataset) else {}))
    if (name := "Metadata/Experiment Parameters") in found:  # releases did not mark a by-product
        found[name] = np.array([row for row in found[name].tolist() if row[0] != b"by product"], object)
    return {
        name: np.asarray(array).tobytes() if array.dtype.kind != "O" else array.tolist()
        for name, array in found.items()
    }


def words_and_cards(path):
    """Of 16-bit CEDAR, but for the cards that releases lacked or had wrong: a by-product's, and SSIES's table."""
    content, words, texts = Content.of(path.read_bytes()), [], []
    for chunk in read_chunks(content, detect_flavour(content)):
        places = zip(chunk.prologues, chunk.bodies, chunk.ends, strict=True)
        words += [prologue.tobytes() + chunk.words[first:end].tobytes() for prologue, first, end in places]
        for text in chunk.texts:
            mended = (b"CBYPROD", b"CTABLE") if text.kinst == 8100 else b"CBYPROD"
            texts.append((text.number, text.prologue[1:], [card for card in text.cards if not card.startswith(mended)]))
    return words, texts


def without_credits(path):
    """A Parquet file's columns, values and attributes, but for the attribute that releases before it lack."""
    table = pyarrow.parquet.read_table(path)
    metadata = dict(table.schema.metadata)
    attributes = json.loads(metadata.pop(b"PANDAS_ATTRS"))
    metadata.pop(b"credits", None)
    attributes.pop("credits", None)
    attributes.pop("derived", None)
    return [(field, field.metadata) for field in table.schema], table.to_pandas().to_csv(), metadata, attributes


def test_exports_and_the_cookbook_give_the_same(release, written, upgraded, tmp_path):
    run_steps(release, ["answers", address(written), release.folder / "docs/cookbook.md", tmp_path / "then"])
    user_program.answers(address(upgraded), release.folder / "docs/cookbook.md", tmp_path / "now")
    names = sorted(path.name for path in (tmp_path / "then").iterdir())
    assert sorted(path.name for path in (tmp_path / "now").iterdir()) == names
    assert len(names) > len(user_program.EXPORTS)
    for name in names:
        then, now = tmp_path / "then" / name, tmp_path / "now" / name
        if name == "cookbook":
            results = list(zip(*(pickle.loads(path.read_bytes()) for path in (then, now)), strict=True))
            assert len(results) >= 11
            for old, new in results:
                assert len(old)
                pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-9)
        elif then.suffix in (".hdf5", ".nc"):
            assert datasets(now) == datasets(then), name
        elif name in ("cbf", "character", "filtered.blk"):
            assert words_and_cards(now) == words_and_cards(then), name
        elif then.suffix == ".parquet":
            assert without_credits(now) == without_credits(then), name
        else:
            assert now.read_bytes() == then.read_bytes(), name


def test_no_command_flag_name_or_argument_is_gone(release):
    released = run_steps(release, ["surface"])
    assert len(released) > 200
    assert set(released) - set(user_program.surface()) == set()


def test_a_colon_that_a_program_has_escaped_still_reads_as_a_colon(release, new_database, tmp_path):
    sql = r"SELECT 'see \:note' AS text"
    program = f"import ionodb; db = ionodb.open('old.sqlite'); db.ingest('.'); print(db.query({sql!r}).text[0])"
    assert release.python("-c", program, cwd=tmp_path) == "see :note\n"
    assert ionodb.open(address(new_database())).query(sql).text[0] == "see :note"


def examples(release, page):
    names = {}
    for example in re.findall(r"```python\n(.*?)```", release.page(page), re.DOTALL):
        exec(example, names)
    return names


def test_the_released_python_examples_run(release, day_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("samples").symlink_to(day_folder)
    Path("24147118.mat.bz2").write_bytes(bz2.compress(mat4(spec_dump(parameter_block(4)))))
    pages = {path.name for path in (release.folder / "docs").glob("*.md") if "```python" in release.page(path.name)}
    assert pages == {"python.md", "plots.md", "ionograms.md", "eiscat.md", "serve.md"}
    python = examples(release, "python.md")
    assert (len(python["by_radar"]), len(python["passes"]), python["correlations"].dtype.kind) == (8, 1, "c")
    examples(release, "plots.md")
    assert Path("day.png").read_bytes().startswith(b"\x89PNG")
    assert examples(release, "ionograms.md")["ionogram"].amplitude.dtype == np.uint8
    python["db"].ingest("24147118.mat.bz2")
    assert examples(release, "eiscat.md")["lag_profiles"].dtype.kind == "c"


def test_the_released_deployment_example_runs(release, prefect_url):
    from prefect import get_client
    from prefect.client.schemas.actions import WorkPoolCreate
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: prefect_url}), get_client(sync_client=True) as client:
        client.create_work_pool(WorkPoolCreate(name="ionodb", type="process"))
        examples(release, "serve.md")
        (made,) = ask(prefect_url, "deployments", deployments={"name": {"any_": ["archive"]}})
        client.delete_deployment(made["id"])
    assert made["entrypoint"] == "ionodb.pipelines.flows.scan.scan_flow"


@pytest.mark.usefixtures("release")
def test_no_released_revision_was_edited():
    for commit in RELEASES.values():
        changed = ["git", "diff", "--name-only", "--diff-filter=a", commit, "--", "migrations/versions"]
        assert subprocess.run(changed, cwd=ROOT, capture_output=True, text=True, check=True).stdout == ""
