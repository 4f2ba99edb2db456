"""Files on their way between the user and a worker that shares no disk with them."""

import os
import stat
from dataclasses import dataclass, field, replace
from pathlib import Path

from me.derms.death import Death
from me.errors import MEError
from me.record.folder import TWIN
from me.studies.inputs import Inputs, is_installed
from me.studies.records import Ending, Job
from me.studies.runner import Runners

Files = dict[Path, bytes]  # by their paths within a folder

_NAMES_PATHS = {".json", ".yaml", ".html", ".log"}


@dataclass
class JobBundle:
    """A copy of the user's files that a run needs, by full paths, to be sent to a remote worker."""

    import_from: list[Path]
    files: dict[Path, tuple[bytes, int]] = field(default_factory=dict)  # the content and the mode
    folders: set[Path] = field(default_factory=set)
    links: dict[Path, Path] = field(default_factory=dict)


def pack(inputs: Inputs) -> JobBundle:
    bundle = JobBundle(inputs.import_from)
    for path in inputs.read | inputs.likely | inputs.beside:
        if path.is_file() and (not is_installed(path) or (path in inputs.read and path.suffix != ".py")):
            bundle.files[path] = path.read_bytes(), stat.S_IMODE(path.stat().st_mode)
    for path in inputs.spelled:  # every folder and link on the way, or a path with `..` or a link would lead nowhere
        here = Path(path.anchor)
        for step in path.parts[1:]:
            there = (here / step).resolve()
            if is_installed(there / "_") and not (here / step).is_symlink():
                break
            if (here / step).is_symlink():
                bundle.links[here / step] = there
            bundle.folders |= {there} if there.is_dir() and not is_installed(there / "_") else set()
            here = there
    return bundle


def run_from(bundle: JobBundle, twin: Files | None, job: Job, scratch: Path, runners: Runners) -> tuple[Ending, Files]:
    """Run a job on a mirror of the user's files. What comes back names the user's paths, and none of the mirror's."""
    root = scratch.resolve() / "mirror"

    def copy_of(path: Path) -> Path:
        return root / path.relative_to(path.anchor)

    def restored(paths: set[Path]) -> set[Path]:
        return {Path("/", path.relative_to(root)) for path in paths if path.is_relative_to(root)}

    for folder in {job.cwd, *bundle.folders, *(path.parent for path in (*bundle.files, *bundle.links))}:
        copy_of(folder).mkdir(parents=True, exist_ok=True)
    for path, (content, mode) in bundle.files.items():
        copy_of(path).write_bytes(content)
        copy_of(path).chmod(mode | stat.S_IRUSR)
    for path, target in bundle.links.items():
        copy_of(path).symlink_to(copy_of(target) if copy_of(target).exists() else target)
    write_files(scratch / TWIN, twin or {})
    there = Job(
        copy_of(job.config) if job.config.is_absolute() else job.config,
        job.overrides,
        scratch / "run",
        scratch / TWIN if twin else None,
        job.report,
        copy_of(job.cwd),
        root,
        [copy_of(folder) for folder in bundle.import_from],
        job.swept,
    )
    ending = run_job(there, runners)
    files = read_files(there.folder, but=TWIN if twin else None)
    prefix = os.fsencode(root)
    files |= {name: content.replace(prefix, b"") for name, content in files.items() if name.suffix in _NAMES_PATHS}
    error, output = (text.replace(str(root), "") for text in (ending.error or "", ending.output))
    return Ending(error or None, restored(ending.read), restored(ending.written), output), files


def run_job(job: Job, runners: Runners) -> Ending:
    reply = runners.do("run", job)
    ending = _failed(job, reply.by_derms) if reply.by_derms else reply.value or Ending(reply.death)
    return replace(ending, output=reply.output)


def _failed(job: Job, death: Death) -> Ending:
    from me.core.dead_run import fail_dead_run  # only now, since a worker else needs none of ME's libraries
    from me.studies.jobs import report_on

    try:
        fail_dead_run(job.folder, death)
        if job.report:
            report_on(job)
    except (MEError, OSError) as error:
        return Ending(str(error))
    return Ending()


def read_files(folder: Path, but: str | None = None) -> Files:
    names = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {name: (folder / name).read_bytes() for name in names if name.parts[0] != but}


def write_files(folder: Path, files: Files) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
