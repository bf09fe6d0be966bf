"""Key files."""

import json
import shutil
from pathlib import Path

import pytest

from sdr_retro.errors import InputError
from sdr_retro.link.keys import key_file, read_keys, write_lab_keys

# These keys are public, and guard nothing.
VERSION_1 = Path(__file__).with_name("keys-v1")


def test_version_1_files_open():
    coordinator, node = read_keys(VERSION_1, None), read_keys(VERSION_1, "far")
    assert coordinator.trusted == {"far": node.public}
    assert node.trusted == {"coordinator": coordinator.public}
    assert node.secret not in repr(node)


def test_keys_are_private_stay_in_their_folder_and_outlast_new_nodes(tmp_path):
    folder = tmp_path / "keys"
    assert write_lab_keys(folder, ["../far"]) == ["../far"]
    before = read_keys(folder, "../far")
    assert write_lab_keys(folder, ["../far", "coordinator"]) == ["coordinator"]
    assert read_keys(folder, "../far") == before
    assert read_keys(folder, None).trusted["../far"] == before.public
    assert [path.stat().st_mode & 0o777 for path in folder.iterdir()] == [0o600] * 3


def test_a_nodes_key_is_never_overwritten(tmp_path):
    shutil.copy(key_file(VERSION_1, "far"), tmp_path)
    with pytest.raises(InputError, match="move it away"):
        write_lab_keys(tmp_path, ["far"])


@pytest.mark.parametrize(
    ("change", "text"),
    [({"version": 2}, "upgrade"), ({"secret": "cut"}, "not a whole"), ({"trusted": {}}, "node's")],
)
def test_a_bad_file_is_refused(tmp_path, change, text):
    keys = json.loads(key_file(VERSION_1, "far").read_text())
    key_file(tmp_path, "far").write_text(json.dumps(keys | change))
    with pytest.raises(InputError, match=text):
        read_keys(tmp_path, "far")
