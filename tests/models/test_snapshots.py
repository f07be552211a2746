import io
import os
import pickle
import shutil
import subprocess
import sys
import zipfile

import pytest

from eacop import InputError
from eacop.problems import models
from eacop.problems.models import archive
from support.model_files import python_model, value, write

PLANT = python_model('''
    """Export with: eacop export plant > results.csv"""
    import json, subprocess, sys
    from pathlib import Path
    HERE = Path(__file__).parent
    SETTINGS = json.loads(Path(__file__).with_suffix(".json").read_text())
    RUNS = sum(float(path.read_text()) for path in (HERE / "runs").iterdir())
    SHARED = float((HERE.parent / "common" / "price.txt").read_text())
    def f(x):
        if x[0] > 3:
            from rare import extra
            return extra() + float(open("late.txt").read())
        (HERE / "out" / "input.txt").write_text(str(x[0]))
        subprocess.run([HERE / "sim.sh"], check=True)
        return {"data": float(open("out/answer.txt").read()) + SETTINGS["k"] + RUNS + SHARED}["data"]
    if __name__ == "__main__":
        open("results.csv", "w")
''')
USED = {
    "plant/plant.py": PLANT,
    "plant/plant.json": '{"k": 10}',
    "plant/runs/1": "100",
    "plant/runs/2": "200",
    "plant/rare/__init__.py": "from .inner import extra",
    "plant/rare/inner.py": "extra = lambda: 5",
    "plant/late.txt": "0.5",
    "plant/sim.sh": "#!/bin/sh\ncat out/input.txt digits.cfg > out/answer.txt\n",
    "plant/digits.cfg": "7",
    "common/price.txt": "1000",
}
UNRELATED = {
    "plant/results.csv": "a,b",
    "plant/other.py": "raise SystemExit",
    "plant/.venv/lib/site-packages/json.py": "",
    "plant/data/notes.txt": "",
    "plant/eacop.db": "",
    "plant/out/old.txt": "",
    "common/more.txt": "",
}


def plant(folder, **changes):
    path = write(folder, USED | UNRELATED | changes)
    (path.parent / "sim.sh").chmod(0o755)
    return path


@pytest.mark.skipif(sys.platform == "win32", reason="the simulator is a shell script")
class TestAModelAmongUnrelatedFiles:
    @pytest.fixture(scope="class")
    @classmethod
    def snapshot(cls, tmp_path_factory):
        folder = tmp_path_factory.mktemp("original")
        taken = models.take(plant(folder))
        shutil.rmtree(folder)
        return taken

    def test_holds_exactly_what_the_model_uses(self, snapshot):
        assert sorted(snapshot.files) == sorted(USED)
        assert (snapshot.name, snapshot.entry) == ("plant", "plant/plant.py")

    def test_works_without_the_original(self, snapshot, tmp_path):
        problem = pickle.loads(pickle.dumps(snapshot)).load(tmp_path)
        assert (value(problem, 1.5), value(problem, 4)) == (1311.57, 5.5)

    def test_the_version_ignores_place_outputs_and_unrelated_files(self, snapshot, tmp_path):
        path = plant(tmp_path, **{"plant/results.csv": "other", "plant/out/answer.txt": "stale"})
        with (path.parent / "data" / "video.bin").open("wb") as huge:
            huge.truncate(2**30)
        assert models.take(path) == snapshot

    def test_making_the_simulator_executable_is_a_new_version(self, snapshot, tmp_path):
        assert models.take(write(tmp_path, USED | UNRELATED)).digest != snapshot.digest

    def test_an_edit_to_the_simulators_input_is_a_new_version(self, snapshot, tmp_path):
        edited = models.take(plant(tmp_path / "edited", **{"plant/digits.cfg": "9"}))
        assert edited.digest != snapshot.digest
        assert [value(each.load(tmp_path), 1.5) for each in (snapshot, edited)] == [1311.57, 1311.59]


def test_concurrent_workers_get_folders_of_their_own(tmp_path):
    model = python_model("f = sum", "[(0, 1)], description=__file__")
    (tmp_path / "snapshot").write_bytes(pickle.dumps(models.take(write(tmp_path, {"m.py": model}))))
    code = "import pickle; print(pickle.load(open('snapshot', 'rb')).load('cache').description); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": tmp_path}
    workers = [subprocess.Popen([sys.executable, "-uc", code], **pipes) for _ in range(2)]
    copies = {worker.stdout.readline().strip() for worker in workers}
    for worker in workers:
        worker.communicate("\n")
    assert len(copies) == 2
    assert all(copy.startswith(str(tmp_path / "cache")) for copy in copies)


def test_files_of_a_numbered_series_come_along(tmp_path):
    model = python_model("f = lambda x: float(open(f'gain{x[0]:.0f}.txt').read())")
    path = write(tmp_path, {"m.py": model, "gain2.txt": "1", "gain3.txt": "2", "notes.txt": ""})
    assert models.take(path).files == ("gain2.txt", "gain3.txt", "m.py")


def test_a_library_in_a_nearby_folder_brings_the_files_that_it_names(tmp_path):
    model = python_model("import sys\nsys.path.append('../lib')\nfrom kinetics import f")
    library = "f = lambda x: float(open('rare.txt').read()) if x[0] > 3 else 0.0"
    path = write(tmp_path, {"m/m.py": model, "lib/kinetics.py": library, "m/rare.txt": "1", "lib/b.py": ""})
    assert models.take(path).files == ("lib/kinetics.py", "m/m.py", "m/rare.txt")


def test_model_files_adds_what_cannot_be_seen(tmp_path):
    model = python_model('model_files = ["case", "t*.dat"]\nf = sum')
    path = write(tmp_path, {"m.py": model, "case/a/b": "", "t1.dat": "", "u1.dat": ""})
    assert models.take(path).files == ("case/a/b", "m.py", "t1.dat")
    (tmp_path / "t1.dat").unlink()
    with pytest.raises(InputError, match=r"lists 't\*.dat' in model_files"):
        models.take(path)


def test_a_model_that_needs_too_much_is_refused(tmp_path):
    path = write(tmp_path, {"m.py": python_model('model_files = ["mesh.bin"]\nf = sum'), "mesh.bin": ""})
    os.truncate(tmp_path / "mesh.bin", 2**30)
    with pytest.raises(InputError, match="The limit is 2,000 files and 256 MB"):
        models.take(path)


def zipped(*members, compression=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as packed:
        for member in members:
            packed.writestr(member, b"x")
    return buffer.getvalue()


@pytest.mark.parametrize("name", ["../a", "b/../../a", "/tmp/a", "..\\a", "C:/a", "C:a"])
def test_an_archive_cannot_point_outside_its_folder(name):
    with pytest.raises(InputError, match="points outside its folder"):
        archive.unpack("a.zip", zipped(name))


def test_links_floods_and_damage_are_refused():
    link = zipfile.ZipInfo("a")
    link.external_attr = 0o120777 << 16
    for content, message in [
        (zipped(link), "is a link"),
        (zipped(*map(str, range(2001))), "2,001 files"),
        (zipped("a", compression=zipfile.ZIP_BZIP2), "unusual compression"),
        (zipped("a")[:-30], "not a readable zip"),
    ]:
        with pytest.raises(InputError, match=message):
            archive.unpack("a.zip", content)
