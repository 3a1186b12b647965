"""Released versions of ionodb, taken out of git history."""

import compileall
import io
import os
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
RELEASES = {"0003": "952950287a343fb3db7e9ffab5ac4e8ff3326735"}
"""The commit that released each schema."""


class NoHistory(Exception):
    pass


@dataclass(frozen=True)
class Release:
    revision: str
    folder: Path

    @classmethod
    def checked_out(cls, revision, folder):
        commit = RELEASES[revision]
        command = ["git", "archive", "--format=zip", commit]  # not tar, whose `filter` needs Python 3.11.4
        try:
            packed = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            raise NoHistory(f"this needs git, and a clone whose history has the released commit {commit}") from None
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            archive.extractall(folder)
        package = folder / "site" / "ionodb"
        package.parent.mkdir()
        (folder / "api").rename(package)
        for source in list(folder.glob("*/__init__.py")):
            if source.parent.name not in ("tests", "benchmarks"):
                source.parent.rename(package / source.parent.name)
        compileall.compile_dir(package, quiet=1)
        release = cls(revision, folder)
        assert release.python("-c", "import ionodb; print(ionodb.__file__)").startswith(str(package))
        return release

    @property
    def environment(self):
        """In which `import ionodb` gives the release. It borrows today's libraries."""
        return os.environ | {"PYTHONPATH": f"{self.folder / 'site'}{os.pathsep}{os.environ.get('PYTHONPATH', '')}"}

    def python(self, *arguments, **options):
        command = [sys.executable, "-P", *map(str, arguments)]
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True, check=False, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def page(self, name):
        return (self.folder / "docs" / name).read_text(encoding="utf-8")
