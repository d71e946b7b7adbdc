"""Full disks, file systems without locks, and files that another program holds."""

import errno
import shutil
import subprocess
import sys

import pytest

import fpsolver as fp

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these faults are Linux's")

LIMITED = """
import resource, sys
from fpsolver.cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv.pop(1)),) * 2)
main()
"""
NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
int flock(int file, int how) { errno = CODE; return -1; }
#define WITHOUT_LOCKS(name) int name(int file, int command, ...) { \\
    __builtin_va_list rest; __builtin_va_start(rest, command); \\
    if (command == F_SETLK || command == F_SETLKW || command == F_GETLK) return flock(0, 0); \\
    int (*real)(int, int, ...) = dlsym(RTLD_NEXT, #name); \\
    return real(file, command, __builtin_va_arg(rest, void *)); }
WITHOUT_LOCKS(fcntl)
WITHOUT_LOCKS(fcntl64)
"""
SWEEP = "sweep threshold --over gamma=1:2:40 --workers 1"


@pytest.mark.parametrize(
    ("line", "name", "limit"),
    [
        ("evolve -K 2 --gamma 1 --t-end 2 --out", "r.h5", 16384),
        ("evolve -K 2 --gamma 1 --t-end 2 --out", "r.csv", 4096),
        (f"{SWEEP} --out", "s.h5", 2048),
        (f"{SWEEP} --out", "s.h5", 65536),
    ],
)
def test_a_full_disk_is_one_line_and_spoils_nothing(python, tmp_path, line, name, limit):
    (tmp_path / name).write_text("earlier")
    done = python("-c", LIMITED, str(limit), *line.split(), name, "--overwrite")
    (message,) = [each for each in done.stderr.splitlines() if "done after" not in each]
    assert done.returncode == 1
    assert message.startswith("Error: cannot write") and name in message and "space" in message
    assert (tmp_path / name).read_text() == "earlier"
    assert not list(tmp_path.glob(".fpsolver*"))


@pytest.mark.skipif(not shutil.which("cc"), reason="it needs a C compiler")
@pytest.mark.parametrize("code", [errno.ENOLCK, 524])
def test_a_file_system_without_locks(python, tmp_path, code):
    library = str(tmp_path / "no_locks.so")
    build = ["cc", "-shared", "-fPIC", f"-DCODE={code}", "-x", "c", "-", "-o", library, "-ldl"]
    subprocess.run(build, input=NO_LOCKS, text=True, check=True)
    script = (
        "import fcntl, pytest, fpsolver as fp\n"
        "pytest.raises(OSError, fcntl.lockf, open('probe', 'w'), fcntl.LOCK_EX)\n"
        "fp.sweep('threshold', fp.Model(gamma=1), over={'D': [0]}, workers=1, out='s.h5')\n"
        "print(fp.load('s.h5').Kc[0])"
    )
    done = python("-c", script, LD_PRELOAD=library)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(1.163953413738653)


def test_a_file_that_another_process_has_open_for_writing(tmp_path):
    run = fp.evolve(fp.Model(K=2, gamma=1), [1])
    run.save(path := tmp_path / "run.h5")
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as holder:
        holder.stdout.readline()
        assert fp.load(path).R == run.R
        holder.communicate(b"\n")
