"""A whole camera, to a folder and back."""

import errno
import json
import os
from datetime import datetime

import pytest

import visionclient as vc
from visionclient.cli import main
from visionclient.insight import backup_folder
from visionclient.sim import FeedWareSim

INDEX = "visionclient-backup.json"


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.mark.parametrize("online", [True, False])
@pytest.mark.parametrize("vision_suite", [True, False])
def test_one_camera_is_copied_to_another(sim, camera, tmp_path, online, vision_suite):
    sim.files["SDCARD/big.job"], sim.settings = bytes(range(256)) * 300, b"address=1"
    sim.job, sim.vision_suite, steps = "7bolt.job", vision_suite, []
    made = camera.backup(tmp_path / "new", progress=steps.append)
    saved = contents(tmp_path / "new")
    assert saved.pop(INDEX) and saved == {**sim.files, "proc.set": b"address=1"}
    assert (set(made.files), made.skipped, made.job) == (set(saved), (), "7bolt.job")
    assert [step.done for step in steps] == list(range(len(saved) + 1)) and sim.online

    (tmp_path / "new" / "stray.job").write_bytes(b"not of this backup")
    with FeedWareSim(jobs={"old.job": "plain"}, load_time=0) as spare, spare.camera() as other:
        spare.online, spare.vision_suite = online, vision_suite
        assert other.restore(tmp_path / "new", other_camera=True, settings=True) == made
        assert dict(spare.files) == {"old.job": spare.files["old.job"], **sim.files}
        assert (spare.stored_settings, spare.job, spare.online) == (
            b"address=1",
            "7bolt.job",
            online,
        )


def test_a_restore_can_leave_the_settings(sim, camera, tmp_path):
    camera.backup(tmp_path)
    sim.settings = b"its own"
    assert "proc.set" not in camera.restore(tmp_path, settings=False).files
    assert sim.settings == b"its own"


@pytest.mark.parametrize("source", ["another", "unknown"])
def test_another_cameras_backup_is_neither_replaced_nor_restored_unasked(
    sim, camera, tmp_path, source
):
    if source == "unknown":
        sim.faults.status(0, on="GI")
    camera.backup(tmp_path)
    saved, job = contents(tmp_path), sim.files["washer.job"]
    sim.serial_number, sim.settings, sim.files["washer.job"] = "Z9", b"its own", b"its own"
    for call in (camera.backup, camera.restore):
        with pytest.raises(vc.Unsafe, match="other_camera=True"):
            call(tmp_path)
    assert (contents(tmp_path), sim.files["washer.job"]) == (saved, b"its own")
    assert "SO" not in [command.name for command in sim.commands]

    camera.restore(tmp_path, other_camera=True)
    assert (sim.files["washer.job"], sim.settings) == (job, b"its own")
    camera.backup(tmp_path, other_camera=True)
    sim.settings = b"changed"
    camera.restore(tmp_path)
    assert sim.settings == b"its own"


@pytest.mark.parametrize("earlier_backup", [False, True])
def test_a_users_own_file_is_never_overwritten(camera, tmp_path, earlier_backup):
    if earlier_backup:
        camera.backup(tmp_path)
    (tmp_path / "washer.job").write_bytes(b"a week of work")
    before = contents(tmp_path)
    with pytest.raises(vc.Unsafe, match=r"washer\.job"):
        camera.backup(tmp_path, other_camera=True)
    assert contents(tmp_path) == before


def test_a_backup_replaces_the_last_and_says_where_it_is_from(sim, camera, tmp_path):
    (tmp_path / "notes.txt").write_bytes(b"mine")
    camera.backup(tmp_path)
    del sim.files["7bolt.job"]
    camera.backup(tmp_path)
    assert set(contents(tmp_path)) == {*sim.files, "proc.set", INDEX, "notes.txt"}
    index = json.loads((tmp_path / INDEX).read_text())
    assert (index["serial_number"], index["firmware"]) == (sim.serial_number, "5.09.00 (100)")
    assert index["address"] == f"{sim.host}:{sim.port}"
    assert datetime.fromisoformat(index["date"]) <= datetime.now().astimezone()
    assert os.name == "nt" or (tmp_path / "proc.set").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("step", ["replace_file", "rename"])
@pytest.mark.parametrize("after", [0, 2, 5])
def test_a_full_disk_or_a_kill_leaves_the_old_backup_or_the_new(
    sim, camera, tmp_path, monkeypatch, step, after, killed
):
    def version(data):
        sim.settings = data
        sim.files.update(dict.fromkeys(sim.files, data))

    def failing(*args, **options):
        if len(calls) >= after:
            if killed:  # Then nothing is tidied up.
                patch.setattr(backup_folder.shutil, "rmtree", lambda _: None)
            raise OSError(errno.ENOSPC, "No space left on device")
        calls.append(usual(*args, **options))

    version(b"old")
    camera.backup(tmp_path)
    version(b"new")
    usual, calls = getattr(backup_folder, step), []
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(backup_folder, step, failing)
        camera.backup(tmp_path)
    version(b"lost")
    camera.restore(tmp_path)
    assert {*sim.files.values(), sim.settings} == {b"new" if step == "rename" else b"old"}
    camera.backup(tmp_path)
    assert sorted(os.listdir(tmp_path)) == sorted([*sim.files, "proc.set", INDEX])


def test_nothing_is_in_the_folder_while_the_camera_is_read(camera, tmp_path):
    seen = []
    camera.backup(tmp_path, progress=lambda step: seen.append(os.listdir(tmp_path)))
    assert not any(seen[:-1]) and INDEX in seen[-1]


def test_a_names_control_characters_reach_no_message(sim, camera, tmp_path, caplog):
    sim.files["a\x9b2J.cxd"], sim.jobs_only, steps = b"", True, []
    assert "a\x9b2J.cxd" in camera.backup(tmp_path, progress=steps.append).skipped
    with pytest.raises(vc.BadRequest) as caught:
        camera.read_file("a\x9b2J.cxd")
    for text in (caplog.text, str(caught.value), " ".join(step.detail for step in steps)):
        assert "a\\x9b2J" in text and "\x9b" not in text


def test_backup_and_restore_on_the_command_line(sim, tmp_path, capsys):
    arguments = [f"insight://{sim.host}:{sim.port}", str(tmp_path)]
    sim.settings = b"saved"
    assert main(["backup", *arguments]) == 0
    sim.serial_number, sim.settings = "Z9", b"its own"
    assert main(["restore", *arguments]) == 1 and "--other-camera" in capsys.readouterr().err
    assert main(["restore", *arguments, "--other-camera", "--settings"]) == 0
    assert sim.settings == b"saved" and "washer.job" in capsys.readouterr().out


def test_a_camera_that_transfers_only_jobs(sim, camera, tmp_path):
    camera.backup(tmp_path / "all")
    sim.jobs_only, sim.job = True, None
    made = camera.backup(tmp_path / "jobs")
    assert (made.skipped, made.job) == (("Calibration.cxd",), None)
    assert {"file": "Calibration.cxd", "copied": False, "loaded": False} in made.to_records()
    assert camera.restore(tmp_path / "all").skipped == ("Calibration.cxd",)


@pytest.mark.parametrize(
    "name", ["../up.job", "a/../../up.job", "//up.job", "..\\up.job", "C:up.job", "NUL.job", INDEX]
)
def test_no_name_reaches_outside_the_folder(sim, camera, tmp_path, name):
    sim.files[name] = b"data"
    with pytest.raises(vc.ProtocolError, match="place of its own"):
        camera.backup(tmp_path / "one" / "two")
    assert not contents(tmp_path)


def test_two_names_that_windows_cannot_tell_apart(sim, camera, tmp_path):
    sim.files["WASHER.job"] = b"data"
    with pytest.raises(vc.ProtocolError, match="WASHER"):
        camera.backup(tmp_path)


def test_a_failed_backup_leaves_the_last_one_as_it_was(sim, camera, tmp_path):
    camera.backup(tmp_path)
    before, sim.files["washer.job"] = contents(tmp_path), b"changed"
    sim.faults.status(-4, on="RS")
    with pytest.raises(vc.DeviceFault):
        camera.backup(tmp_path)
    assert contents(tmp_path) == before and len(list(tmp_path.iterdir())) == len(before)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), RuntimeError()])
def test_an_interrupted_restore_puts_the_camera_online(sim, camera, tmp_path, error):
    def progress(step):
        if step.done:
            raise error

    camera.backup(tmp_path)
    with pytest.raises(type(error)) as caught:
        camera.restore(tmp_path, progress=progress)
    assert caught.value is error and sim.online


def test_a_restore_that_is_interrupted_in_the_job_load_waits_to_go_online(
    sim, camera, tmp_path, monkeypatch
):
    def ctrl_c(job):
        sim.faults.status(-2, on="SO")  # As a camera answers while it loads.
        raise KeyboardInterrupt

    camera.backup(tmp_path)
    monkeypatch.setattr(camera, "load_job", ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        camera.restore(tmp_path)
    assert sim.online


def test_a_refused_job_ends_a_restore_with_the_camera_online(sim, camera, tmp_path):
    camera.backup(tmp_path)
    sim.memory = 1
    with pytest.raises(vc.DeviceFault, match="memory"):
        camera.restore(tmp_path)
    assert sim.online


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("washer.job", b"edited", "has changed"),
        ("washer.job", None, "not a file"),
        (INDEX, None, "holds no backup"),
        (INDEX, b"[1", "not the index"),
        pytest.param(INDEX, b" " * (16 * 2**20 + 1), "larger than", id="too large"),
        (INDEX, json.dumps({"job": None, "files": {"../up.job": ""}}).encode(), "not a file"),
    ],
)
def test_a_backup_that_is_not_whole_is_refused_at_once(sim, camera, tmp_path, name, data, words):
    camera.backup(tmp_path)
    (tmp_path / name).unlink()
    if data:
        (tmp_path / name).write_bytes(data)
    count = len(sim.commands)
    with pytest.raises(ValueError, match=words):
        camera.restore(tmp_path)
    assert len(sim.commands) == count


def test_the_index_of_a_later_release_is_refused(tmp_path):
    (tmp_path / "visionclient-backup.json").write_text('{"version": 2, "job": null, "files": {}}')
    with pytest.raises(ValueError, match="upgrade visionclient"):
        vc.InSight.telnet("127.0.0.1", 1).restore(tmp_path)


@pytest.mark.parametrize("told", [False, True])
def test_a_file_that_is_refused_this_time_keeps_its_saved_copy(sim, camera, tmp_path, told):
    camera.backup(tmp_path)
    before, sim.jobs_only = contents(tmp_path), True
    with pytest.raises(vc.Unsafe, match=r"Calibration\.cxd', which the last backup"):
        camera.backup(tmp_path, other_camera=told)
    assert contents(tmp_path) == before


def test_a_restore_that_fails_says_how_far_it_came(sim, camera, tmp_path):
    second = camera.backup(tmp_path).files[1]
    sim.faults.status(-4, on="WF", skip=1)
    with pytest.raises(vc.StatusError, match=f"stopped at '{second}', after 1 of 5 files"):
        camera.restore(tmp_path)
