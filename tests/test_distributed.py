import json
import os
import pickle
import shutil
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import faiss
import numpy as np
import pytest

import faisslsh
from faisslsh.distributed import ShardedIndex, build_shards
from faisslsh.distributed import search as search_module
from faisslsh.distributed import shard as shard_module
from faisslsh.distributed.search import Folder
from faisslsh.index.internal import Internals
from faisslsh.index.rerankers import in_file
from faisslsh.io.options import ReadOptions

D = 8
SIZES = (40, 1, 0, 300, 59)
VERSION_1 = Path(__file__).parent / "compatibility" / "shards-v1"


@pytest.fixture
def x():
    rows = np.random.default_rng(0).normal(size=(sum(SIZES), D)).astype(np.float32)
    rows[350:370] = rows[:20]  # ties across shards, whatever the rerank
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@pytest.fixture
def files(tmp_path, x):
    paths = [tmp_path / f"part-{at}.npy" for at in range(len(SIZES))]
    for path, part in zip(paths, np.split(x, np.cumsum(SIZES)[:-1]), strict=True):
        np.save(path, part)
    return paths


@pytest.fixture
def folder(tmp_path, files):
    build_shards(None, files, template(), tmp_path / "shards")
    return tmp_path / "shards"


def template(spec="SRP16", metric="l2"):
    return faisslsh.index_factory(D, spec, metric)


def filled(index, x):
    index.add(x)
    return index


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.dtype == theirs.dtype
        np.testing.assert_array_equal(ours, theirs)


def rebuild(files, folder, empty=None):
    """Builds again, and returns how many shards were reused."""
    calls = []
    empty = empty or template()
    build_shards(None, files, empty, folder, _progress=lambda *call: calls.append(call))
    assert [call[:2] for call in calls] == [(done, 4) for done in range(5)]
    return calls[-1][2]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def write_tables(tmp_path, x, *id_lists):
    paths, rows = [tmp_path / f"{at}.jsonl" for at in range(len(id_lists))], iter(x.tolist())
    for path, ids in zip(paths, id_lists, strict=True):
        path.write_text("".join(json.dumps({"id": i, "vector": next(rows)}) + "\n" for i in ids))
    return paths


def edit_manifest(folder, edit):
    fields = json.loads((folder / "manifest.json").read_text())
    edit(fields)
    (folder / "manifest.json").write_text(json.dumps(fields))


@pytest.mark.parametrize("k", [1, 10, 301, 450])
@pytest.mark.parametrize("metric", ["l2", "ip", "cosine"])
@pytest.mark.parametrize("spec", ["SRP9", "SRP16,RAsym", "SRP16,RFP16", "SRP16,RFlat"])
def test_equals_one_index_with_ties_and_padding(tmp_path, files, x, spec, metric, k):
    empty = template(spec, metric)
    build_shards(None, files, empty, tmp_path / "shards")
    sharded = ShardedIndex(tmp_path / "shards")
    assert (sharded.d, sharded.ntotal, empty.ntotal) == (D, len(x), 0)
    sharded.candidates = len(x)  # reranking everything is exact too
    assert_same(sharded.search(x[:30], k), filled(empty, x).search(x[:30], k, candidates=len(x)))


def test_reranking_finds_at_least_as_much_as_one_index(tmp_path, files, x):
    build_shards(None, files, template("SRP16,RFlat"), tmp_path / "shards")
    sharded = ShardedIndex(tmp_path / "shards").search(x, 5, candidates=8)[0]
    single = filled(template("SRP16,RFlat"), x).search(x, 5, candidates=8)[0]
    assert (sharded <= single).all()
    assert (sharded < single).any()


@pytest.mark.parametrize("backend", ["IVF4", "HNSW8", "MultiHash2x8"])
def test_other_backends_give_true_distances_and_pad_last(tmp_path, files, x, backend):
    empty = template(f"BOLSH16(center=true),{backend}")
    empty.train(x)
    build_shards(None, files, empty, tmp_path / "shards")
    distances, ids = ShardedIndex(tmp_path / "shards").search(x[:20], 390)
    bits = empty.encoder.margins(x) >= 0
    hamming = (bits[:20, None] != bits[ids]).sum(axis=2)
    np.testing.assert_array_equal(distances, np.where(ids < 0, 2**31, hamming))
    assert (np.diff(distances) >= 0).all()
    assert (distances[:, 0] == 0).all()


@pytest.mark.parametrize("metric", ["l2", "ip", "cosine"])
@pytest.mark.parametrize(
    "rest", ["Flat,Len", "Flat,Len,RAsym", "Graph8,Len,RFP16", "Flat,Len,RSQ8"]
)
def test_lengths_are_merged_in_the_metrics_order(tmp_path, files, x, rest, metric):
    empty = template(f"BOLSH32(center=true),{rest}", metric)
    empty.train(x)
    build_shards(None, files, empty, tmp_path / "shards")
    everything = {"candidates": len(x)} | ({"efSearch": len(x)} if "Graph" in rest else {})
    found = ShardedIndex(tmp_path / "shards").search(x[:30], 10, **everything)
    distances, ids = filled(empty, x).search(x[:30], 10, **everything)
    # Estimates that are cut off at a distance of 0 tie, and may then stand in either order.
    assert_same((found[0], np.sort(found[1])), (distances, np.sort(ids)))


@pytest.mark.parametrize("settings", [{}, {"efSearch": 3}, {"efSearch": 150}])
def test_a_graph_shard_keeps_its_own_default_candidates(tmp_path, files, x, settings):
    build_shards(None, files[3], template("SRP8,Graph4,RFlat"), tmp_path / "shards")
    alone = faisslsh.load(tmp_path / "shards" / "shard-00000.flsh")
    found = ShardedIndex(tmp_path / "shards").search(x, 10, **settings)
    assert_same(found, alone.search(x, 10, **settings))
    assert (found[1] != alone.search(x, 10, candidates=100, **settings)[1]).any()


@pytest.mark.parametrize("dtype", [np.uint8, np.int8])
def test_packed_codes_equal_faiss(tmp_path, dtype):
    codes = np.random.default_rng(0).integers(0, 256, (90, 4), np.uint8)
    paths = [tmp_path / f"{at}.npy" for at in range(3)]
    for path, part in zip(paths, np.split(codes.view(dtype), 3), strict=True):
        np.save(path, part)
    build_shards(None, paths, faisslsh.Index(faisslsh.Packed(32)), tmp_path / "shards")
    reference = faiss.IndexBinaryFlat(32)
    reference.add(codes)
    found = ShardedIndex(tmp_path / "shards").search(codes.view(dtype), 5)
    np.testing.assert_equal(found, reference.search(codes, 5))
    with pytest.raises(ValueError, match="4 bytes per code, but the template takes 8"):
        build_shards(None, paths, faisslsh.Index(faisslsh.Packed(64)), tmp_path / "other")


def test_8_bit_shards_keep_their_own_offsets(tmp_path, files, x):
    for number, path in enumerate(files):
        np.save(path, np.load(path) + 1000 * number)
    rows = np.concatenate([np.load(path) for path in files])
    build_shards(None, files, template("SRP16,RSQ8"), tmp_path / "shards")
    distances, ids = ShardedIndex(tmp_path / "shards").search(rows[50:], 1, candidates=len(x))
    assert ids[:, 0].tolist() == list(range(50, len(x)))
    assert distances.max() < 1e-3


def test_queries_of_any_form_and_in_batches(folder, x, monkeypatch):
    from scipy.sparse import csr_matrix

    monkeypatch.setattr(search_module, "_RESULTS_PER_BATCH", 50)
    sharded, single = ShardedIndex(folder), filled(template(), x)
    for queries in (x[:20], x[0], x[:0], x[:7].tolist(), csr_matrix(x[:9])):
        assert_same(sharded.search(queries, 5), single.search(queries, 5))


def test_bad_queries_are_refused(folder, x):
    sharded = ShardedIndex(folder)
    with pytest.raises(ValueError, match="k must be"):
        sharded.search(x, 0)
    with pytest.raises(ValueError, match="candidates must be"):
        sharded.search(x, 1, candidates=0)
    with pytest.raises(ValueError, match="shape"):
        sharded.search(x[:, :3], 1)
    x[77, 2] = np.nan
    with pytest.raises(ValueError, match="row 77 holds NaN"):
        sharded.search(x, 1)


def test_integer_ids_are_used_and_ties_follow_the_files(tmp_path, x):
    ids = np.random.default_rng(1).permutation(90) * 2**40
    paths = write_tables(tmp_path, x, *ids.reshape(3, 30).tolist())
    build_shards(None, paths, template("SRP4"), tmp_path / "shards")
    single = template("SRP4")
    single.add_with_ids(x[:90], ids)
    assert_same(ShardedIndex(tmp_path / "shards").search(x, 95), single.search(x, 95))


@pytest.mark.parametrize(
    ("id_lists", "message"),
    [
        ([[1, 2], [2, 3]], r"1.jsonl, row 0: id 2 is also in .*0.jsonl, row 1"),
        ([[0, 50, 99], [1, 2], [60, 50]], r"2.jsonl, row 1: id 50 is also in .*0.jsonl, row 1"),
        ([[1], [5, 6, 5]], r"1.jsonl: id 5 is repeated, in rows 0 and 2"),
        ([[1], [5, -6]], r"1.jsonl: ids must not be negative, got -6 in row 1"),
    ],
)
def test_bad_integer_ids_are_refused(tmp_path, x, id_lists, message):
    with pytest.raises(ValueError, match=message):
        build_shards(None, write_tables(tmp_path, x, *id_lists), template(), tmp_path / "shards")
    with pytest.raises(ValueError, match="unfinished"):
        ShardedIndex(tmp_path / "shards")


def test_text_ids_are_kept(tmp_path, x):
    paths = write_tables(tmp_path, x, [7, 8], ["a", "é\n"], ["=1", "007", "a"])
    build_shards(None, paths, template(), tmp_path / "shards")
    sharded = ShardedIndex(tmp_path / "shards")
    found = sharded.search(x, 9)
    assert_same(found, filled(template(), x[:7]).search(x, 9))
    names = np.array(["7", "8", "a", "é\n", "=1", "007", "a", None])
    assert sharded.labels(found[1]).tolist() == names[found[1]].tolist()
    assert sharded.labels([[6, -1], [0, 3]]).tolist() == [["a", None], ["7", "é\n"]]
    assert (sharded.labels(-1).item(), sharded.labels([]).shape) == (None, (0,))
    for unknown in (7, -2):
        with pytest.raises(ValueError, match=f"id {unknown} is not in the index"):
            sharded.labels([0, unknown])


def test_texts_are_refused_where_there_are_none(folder, x):
    with pytest.raises(ValueError, match="no text ids"):
        ShardedIndex(folder).labels([0])
    with pytest.raises(TypeError, match="allow must be integers"):
        ShardedIndex(folder).search(x, 1, allow=["a"])


@pytest.mark.parametrize("spec", ["SRP8", "SRP8,RFlat"])
@pytest.mark.parametrize("kind", ["position", "integer", "text"])
def test_allow_equals_one_index(tmp_path, x, kind, spec):
    numbers = np.random.default_rng(1).permutation(90) ** 4 if kind == "integer" else np.arange(90)
    names = [f"doc-{at % 40}" for at in range(90)] if kind == "text" else numbers.tolist()
    paths = write_tables(tmp_path, x, names[:30], names[30:31], names[31:])
    options = ReadOptions(id_column="none" if kind == "position" else None)
    build_shards(None, paths, template(spec), tmp_path / "shards", _options=options)
    sharded, single = ShardedIndex(tmp_path / "shards"), template(spec)
    single.add_with_ids(x[:90], names)
    for allow in [
        [],
        names[30],
        set(names[25:35]),
        numbers[::-2],
        [-1, 2**63 - 1, *numbers[[89, 0, 0]].tolist()],
        faiss.IDSelectorRange(16, 82),
        faiss.IDSelectorNot(faiss.IDSelectorBatch(numbers[:31])),
    ]:
        found = (each.search(x[:9], 7, candidates=90, allow=allow) for each in (sharded, single))
        assert_same(*found)
    with pytest.raises(TypeError, match="boolean mask"):
        sharded.search(x, 1, allow=np.ones(90, bool))


@pytest.mark.parametrize(
    ("backend", "name", "low", "high"),
    [
        ("IVF4,RFlat", "nprobe", 1, 4),
        ("MultiHash2x8", "nflip", 0, 2),
        ("HNSW4", "efSearch", 1, 300),
        ("Graph4,RFlat", "efSearch", 1, 300),
        ("Flat,RFlat", "candidates", 10, 300),
    ],
)
def test_a_setting_reaches_every_shard(tmp_path, files, x, backend, name, low, high, set_threads):
    set_threads(1)  # with more, older releases of faiss link an HNSW differently each time
    empty = template(f"SRP16,{backend}")
    empty.train(x)
    expected = {}
    for value in (low, high):
        setattr(empty, name, value)
        build_shards(None, files, empty, tmp_path / str(value))
        expected[value] = ShardedIndex(tmp_path / str(value)).search(x, 10)
    assert (expected[low][1] != expected[high][1]).any()
    sharded = ShardedIndex(tmp_path / str(low))
    assert_same(sharded.search(x, 10, **{name: high}), expected[high])
    assert_same(sharded.search(x, 10), expected[low])
    setattr(sharded, name, high)
    assert_same(sharded.search(x, 10), expected[high])
    with pytest.raises(ValueError, match="is a setting of"):
        sharded.search(x, 1, **{"nflip" if name == "nprobe" else "nprobe": 1})


def test_candidates_can_return_to_the_default(tmp_path, files, x):
    narrow = template("SRP16,RFlat")
    narrow.candidates = 3
    build_shards(None, files, narrow, tmp_path / "shards")
    sharded = ShardedIndex(tmp_path / "shards")
    sharded.candidates = None
    assert_same(sharded.search(x, 3), sharded.search(x, 3, candidates=30))


def test_a_pandas_index_from_0_counts_as_ids_beside_other_parts(tmp_path, x):
    import pandas as pd

    frame, paths = pd.DataFrame({"vector": list(x)}), [tmp_path / f"{n}.parquet" for n in "ab"]
    frame[:20].to_parquet(paths[0])
    frame[50:70].to_parquet(paths[1])
    build_shards(None, paths, template("SRP16,RFlat"), tmp_path / "shards")
    assert ShardedIndex(tmp_path / "shards").search(x[[3, 53]], 1)[1].tolist() == [[3], [53]]


def test_reading_options_reach_the_readers(tmp_path, x):
    paths, options = write_tables(tmp_path, x, [7, 8], [7, 9]), ReadOptions(id_column="none")
    build_shards(None, paths, template(), tmp_path / "shards", _options=options)
    found = ShardedIndex(tmp_path / "shards").search(x, 4)
    assert_same(found, filled(template(), x[:4]).search(x, 4))


def test_bad_arguments_leave_nothing_behind(tmp_path, files, x):
    for error, message, arguments in [
        (TypeError, "client must be", ("tcp://127.0.0.1:1", files, template())),
        (TypeError, "template must be", (None, files, faisslsh.SRP(D, 8))),
        (ValueError, "not trained", (None, files, template("SRP8(center=true)"))),
        (ValueError, "must be empty", (None, files, filled(template(), x))),
        (ValueError, "template takes 3", (None, files, faisslsh.index_factory(3, "SRP8"))),
        (ValueError, "no files", (None, [], template())),
        (FileNotFoundError, "absent", (None, [*files, tmp_path / "absent.npy"], template())),
    ]:
        with pytest.raises(error, match=message):
            build_shards(*arguments, tmp_path / "shards")
        assert not (tmp_path / "shards").exists()


def test_a_failed_build_names_the_row_and_resumes(tmp_path, files, x):
    good, folder = np.load(files[3]), tmp_path / "shards"
    np.save(files[3], np.where(np.arange(300)[:, None] == 123, 1e300, good.astype(float)))
    with pytest.raises(ValueError, match=r"part-3.npy: row 123 holds .* overflow"):
        build_shards(None, files, template(), folder)
    with pytest.raises(ValueError, match="unfinished"):
        ShardedIndex(folder)
    abandoned = folder / ".shard-00002.flsh.0123456789ab.tmp"
    abandoned.touch()
    first = shard_module.stamp(folder / "shard-00000.flsh")
    np.save(files[3], good)
    assert rebuild(files, folder) == 2
    assert shard_module.stamp(folder / "shard-00000.flsh") == first
    assert not abandoned.exists()
    assert_same(ShardedIndex(folder).search(x, 9), filled(template(), x).search(x, 9))


def test_a_changed_file_is_rebuilt_even_with_its_old_size_and_time(folder, files, x):
    old, status = ShardedIndex(folder), files[0].stat()
    x[:40] *= -1
    np.save(files[0], x[:40])
    os.utime(files[0], ns=(status.st_atime_ns, status.st_mtime_ns))
    assert rebuild(files, folder) == 3
    assert_same(ShardedIndex(folder).search(x, 9), filled(template(), x).search(x, 9))
    with pytest.raises(ValueError, match=r"shard-00000.*rebuilt"):
        old.search(x, 9)


def test_another_builds_folder_is_refused_and_untouched(folder, files):
    before = contents(folder)
    for part, paths, empty, options in [
        ("template", files, template("SRP16(seed=1)"), None),
        ("list of files", files[::-1], template(), None),
        ("list of files", files[:-1], template(), None),
        ("set of reading options", files, template(), ReadOptions(format="npy")),
    ]:
        with pytest.raises(ValueError, match=f"another build, with a different {part}"):
            build_shards(None, paths, empty, folder, _options=options)
    assert contents(folder) == before
    for taken in (folder.parent, files[0]):
        with pytest.raises(ValueError, match="new or empty folder"):
            build_shards(None, files, template(), taken)


def test_a_build_does_not_write_through_a_link(folder, files, tmp_path):
    (tmp_path / "notes").write_text("mine")
    (folder / "shard-00001.flsh").unlink()
    (folder / "shard-00001.flsh").symlink_to(tmp_path / "notes")
    with pytest.raises(ValueError, match="is a link"):
        rebuild(files, folder)
    assert (tmp_path / "notes").read_text() == "mine"


def flip(path):
    data = bytearray(path.read_bytes())
    data[-40] ^= 1
    path.write_bytes(data)
    os.utime(path, (0, 0))  # else a write within one tick of the clock might go unseen


HARMS = {
    "missing": Path.unlink,
    "damaged": flip,
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-1]),
    "not the file": lambda path: shutil.copy(path.with_name("shard-00000.flsh"), path),
}


@pytest.mark.parametrize("name", ["shard-00002.flsh", "template.flsh"])
@pytest.mark.parametrize("message", HARMS)
def test_harm_is_an_error_that_a_rebuild_repairs(folder, files, x, name, message):
    before, opened = contents(folder), ShardedIndex(folder)
    HARMS[message](folder / name)
    uses = [lambda: ShardedIndex(folder), lambda: Folder.open(folder).verified_bytes()]
    for use in uses + [lambda: opened.search(x, 1)] * name.startswith("shard"):
        with pytest.raises(ValueError, match=f"{name} is {message}"):
            use()
    assert rebuild(files, folder) == 4 - name.startswith("shard")
    assert contents(folder) == before
    assert_same(opened.search(x, 9), filled(template(), x).search(x, 9))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.update(version=2), "upgrade faisslsh"),
        (lambda m: m.update(format="other"), "not a valid"),
        (lambda m: m.pop("plan"), "lacks 'plan'"),
        (lambda m: m["shards"].pop(), "3 shards for 4 files"),
        (lambda m: (m["shards"].pop(), m["plan"]["inputs"].pop()), "not the file"),
        (lambda m: m["shards"][0].update(rows=41), "not the file"),
        (lambda m: m["shards"][0].update(rows="40"), "rows must be an integer"),
        (lambda m: m["shards"][0].update(path="../other.flsh"), "not a valid"),
        (lambda m: m["plan"].update(ids="integer"), "not the file"),
    ],
)
def test_an_edited_manifest_is_refused(folder, edit, message):
    edit_manifest(folder, edit)
    with pytest.raises(ValueError, match=message):
        ShardedIndex(folder)


def test_what_is_no_shard_folder_is_refused(folder, tmp_path):
    with pytest.raises(FileNotFoundError):
        ShardedIndex(tmp_path / "absent")
    with pytest.raises(ValueError, match="not a shard folder"):
        ShardedIndex(tmp_path)
    (folder / "manifest.json").write_bytes(b"\xff{")
    with pytest.raises(ValueError, match=r"manifest\.json is not a valid"):
        ShardedIndex(folder)


def test_a_moved_folder_works_without_its_inputs(folder, files, x, tmp_path):
    for path in files:
        path.unlink()
    moved = folder.rename(tmp_path / "moved")
    assert_same(ShardedIndex(moved).search(x, 9), filled(template(), x).search(x, 9))
    assert faisslsh.load(moved / "shard-00002.flsh").ntotal == 300


def test_large_shards_keep_vectors_on_disk_and_never_travel(tmp_path, files, x, monkeypatch):
    monkeypatch.setattr(shard_module, "_MAP_FROM_BYTES", 5000)
    build_shards(None, files, template("SRP16,RFlat"), tmp_path / "shards")
    sharded = ShardedIndex(tmp_path / "shards")
    small, _, large, _ = sharded._shards
    assert (small.__sizeof__(), large.__sizeof__()) == (40 * (2 + 4 * D), 300 * 2)
    copy = pickle.loads(pickle.dumps(large))
    assert copy.__sizeof__() == 0
    with large.using() as index, large.using() as again, copy.using() as reread:
        assert index is again
        assert_same(reread.search(x, 3), index.search(x, 3))


@pytest.mark.parametrize("metric", ["l2", "ip"])
@pytest.mark.parametrize("spec", ["SRP16,RFlat", "SRP16,IVF4,RFP16", "SRP16,Graph8,Len,RSQ8"])
@pytest.mark.parametrize("piece_bytes", [200, 2**22])
def test_vectors_read_from_a_file_rank_as_in_memory(
    tmp_path, x, spec, metric, piece_bytes, monkeypatch
):
    monkeypatch.setattr(in_file, "_PIECE_BYTES", piece_bytes)
    held, read = template(spec, metric), template(spec, metric)
    with (tmp_path / "vectors").open("w+b") as file:
        Internals(read).keep_vectors_in(lambda: nullcontext(file), 7)
        for index in (held, read):
            index.train(x)
            index.add(x[:100])
            index.add(x[100:])
        assert pickle.dumps(read) == pickle.dumps(held)
        for queries in (x[0], x[:30]):
            for k, allow in [(5, None), (450, None), (5, [1, 351]), (5, [])]:
                found = read.search(queries, k, allow=allow)
                assert_same(found, held.search(queries, k, allow=allow))
        file.truncate(1000)
        with pytest.raises(OSError, match="ended too soon"):
            read.search(x, 5)


def test_version_1_folder_stays_readable():
    expected = json.loads((VERSION_1.parent / "shards-v1.json").read_text())
    distances, ids = ShardedIndex(VERSION_1).search(expected["queries"], 4)
    assert ids.tolist() == expected["ids"]
    np.testing.assert_allclose(distances, expected["distances"], rtol=1e-5)


@pytest.mark.parametrize(
    ("lost", "reused"), [(None, 4), ("shard-00002.flsh", 3), ("template.flsh", 0)]
)
def test_a_build_begun_in_format_1_resumes(tmp_path, files, x, lost, reused, monkeypatch):
    def trained(rows, spec="BOLSH16(center=true),IVF4"):
        index = template(spec)
        index.train(rows)
        return index

    folder, old = tmp_path / "shards", trained(x)
    old.encoder._center = None  # format 1 has no such array
    with monkeypatch.context() as patch:
        patch.setattr(faisslsh.storage, "VERSION", 1)
        build_shards(None, files, old, folder)
    expected = ShardedIndex(folder).search(x, 9)
    if lost:
        (folder / lost).unlink()
        edit_manifest(folder, lambda fields: fields.update(shards=None))

    before, other_setting = contents(folder), trained(x)
    other_setting.nprobe = 3
    for other in (trained(x[1:]), trained(x, "BOLSH16(center=true),IVF4,RFP16"), other_setting):
        with pytest.raises(ValueError, match="different template"):
            build_shards(None, files, other, folder)
    assert contents(folder) == before
    assert rebuild(files, folder, trained(x)) == reused
    assert_same(ShardedIndex(folder).search(x, 9), expected)


def test_local_use_does_not_import_dask(files, tmp_path):
    script = f"""
import sys, faisslsh
from faisslsh.distributed import ShardedIndex, build_shards
build_shards(None, sys.argv[2:], faisslsh.index_factory({D}, "SRP8"), sys.argv[1])
ShardedIndex(sys.argv[1]).search([1] * {D}, 1)
sys.exit("dask" in sys.modules or "distributed" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "shards", *files], check=True)
