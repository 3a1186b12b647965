"""The installed product, away from the checkout. Its dependencies are borrowed from the tests' environment."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NOT_SHIPPED = ("tests", "benchmarks")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree's files in a repository of their own, so that uncommitted changes are tested too."""
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    copy = tmp_path_factory.mktemp("repository")
    for name in call("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).stdout.splitlines():
        if (ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    call("git", "init", cwd=copy)
    call("git", "add", ".", cwd=copy)
    call("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "test", cwd=copy)
    return copy


@pytest.mark.parametrize("form", ["wheel", "git"])
def test_an_installation_adds_only_ionodb_and_runs_the_demo(repository, tmp_path, form):
    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env" / "bin" / "python"
    packages = Path(call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").stdout.strip())
    # Plain paths: the .pth files in them, which would lead back to the checkout, are not read.
    borrowed = {sysconfig.get_path("purelib"), *(path for path in sys.path if path.endswith("site-packages"))}
    (packages / "borrowed.pth").write_text("\n".join(borrowed))
    source = f"git+{repository.as_uri()}"
    if form == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist", repository, cwd=tmp_path)
        (source,) = (tmp_path / "dist").glob("*.whl")
    call(
        python, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", source
    )
    assert {path.name.partition("-")[0] for path in packages.iterdir()} == {"ionodb", "borrowed.pth"}
    shipped = {path.relative_to(packages / "ionodb") for path in (packages / "ionodb").rglob("*")}
    folders = [path.parent for path in repository.glob("*/__init__.py") if path.parent.name not in NOT_SHIPPED]
    sources = [path.relative_to(repository) for folder in folders for path in folder.rglob("*.*")]
    assert len(sources) > 250
    assert {Path(*path.parts[1:]) if path.parts[0] == "api" else path for path in sources} - shipped == set()
    assert call(python, "-c", "import ionodb; print(ionodb.__file__)", cwd=tmp_path).stdout.startswith(str(packages))

    if form == "git":  # it has the same files as the wheel
        assert call(tmp_path / "env" / "bin" / "ionodb", "list", "instruments", cwd=tmp_path).stdout.count("EISCAT") > 3
        return
    demo = call(tmp_path / "env" / "bin" / "ionodb", "demo", cwd=tmp_path)
    assert "Traceback" not in demo.stderr
    assert ("warning" in demo.stderr, "note" in demo.stderr, "ionodb web --db" in demo.stdout) == (False, False, True)
    assert (tmp_path / "ionodb-demo" / "profiles.png").read_bytes().startswith(b"\x89PNG")
    assert "synthetic" in demo.stdout + demo.stderr
    for instrument in ("EISCAT", "Defense Meteorological", "ISIS"):
        assert instrument in demo.stdout
    assert (tmp_path / "ionodb-demo" / "export.cbf").stat().st_size % 4096 == 0
