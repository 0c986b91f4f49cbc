"""The jobs of a batch: from a config for each event, or from a template and a table of events."""

import csv
import glob
import hashlib
import json
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.base.text import FilePath, read_lines
from mlorbit.base.toml_yaml import read_toml
from mlorbit.batch.job import Job, folder_name
from mlorbit.config.data_kinds import DATA_KINDS
from mlorbit.config.schema import Config, load_config

_COLUMNS = ("name", "files", "coords", "ra", "dec", "t_ref")
_ALIASES = {"event": "name", "file": "files", "coordinates": "coords"}


def jobs_of_configs(paths: Sequence[FilePath], output: Path) -> list[Job]:
    """Name each event by its config's stem, with as many of its folders as set it apart."""
    files = [Path(path).absolute() for path in paths]
    if len({file.resolve() for file in files}) < len(files):
        twice = next(x for k, x in enumerate(files) if x.resolve() in map(Path.resolve, files[:k]))
        raise InputError(f"{twice} is given twice")
    names = [file.stem for file in files]
    for depth in range(2, 2 + max(len(file.parts) for file in files)):
        lowered = [name.lower() for name in names]
        repeated = {name for name in lowered if lowered.count(name) > 1}
        names = [
            "_".join((*file.parts[-depth:-1], file.stem)) if name.lower() in repeated else name
            for name, file in zip(names, files, strict=True)
        ]
    jobs = []
    for name, file in zip(names, files, strict=True):
        job = Job(name, str(output / folder_name(name)), str(file))
        try:
            config = load_config(file)
            given = config["event"]["name"]
            jobs.append(
                job._replace(name=name if given == "event" else given, digest=_digest(config))
            )
        except (InputError, OSError) as error:
            jobs.append(job._replace(fault=str(error)))
    return _apart(jobs)


def jobs_of_table(template: FilePath, table: FilePath, output: Path) -> list[Job]:
    """Fill the template in for each row. Its [[data]] tables give the keys for that row's files."""
    raw, home = read_toml(template), Path(template).absolute().parent
    keys = raw.get("data") or [{}]
    if not isinstance(keys, list) or not all(isinstance(x, dict) for x in keys):
        raise InputError(f"{template}: [[data]] must be a list of tables")
    try:  # a mistake in the template is no fault of one event
        load_config(raw | {"data": [x | {"file": ""} for x in keys]})
    except InputError as error:
        raise InputError(f"{template}{str(error).removeprefix('config')}") from None
    jobs = []
    for line, row in _rows(table):
        job = Job(row["name"], str(output / folder_name(row["name"])), home=str(home))
        try:
            settings = _filled_in(raw, keys, row, Path(table).absolute().parent)
            digest = _digest(replace(load_config(settings), home=home))
            jobs.append(
                job._replace(config=json.loads(json.dumps(settings, default=str)), digest=digest)
            )
        except (InputError, OSError) as error:
            jobs.append(job._replace(fault=f"{table}, line {line}: {error}"))
    if not jobs:
        raise InputError(f"{table} lists no events")
    return _apart(jobs)


def _apart(jobs: list[Job]) -> list[Job]:
    seen: dict[str, str] = {}
    for job in jobs:
        if (key := job.folder.lower()) in seen:
            raise InputError(f"the events {seen[key]!r} and {job.name!r} would share a folder")
        seen[key] = job.name
    return jobs


def _rows(path: FilePath) -> Iterator[tuple[int, dict[str, str]]]:
    """Read delimited text, or ECSV. Its cells are text, so the reader of numbers will not do."""
    lines = [x for x in enumerate(read_lines(path, limit=2**26), 1) if x[1].strip(" \t\r\n,;|")]
    for index, (_, text) in enumerate(lines[:1000]):
        for mark in ",\t;| ":
            titles = _cells(text.lstrip("# ") if text.startswith("#") else text, mark)
            titles = [_ALIASES.get(x, x) for x in (x.lower().replace(" ", "_") for x in titles)]
            if "name" in titles and "files" in titles:
                if unused := [x for x in titles if x and x not in _COLUMNS]:
                    warnings.warn(
                        f"{path}: the columns {', '.join(unused)} are not used. Those that can be "
                        f"are {', '.join(_COLUMNS)}.",
                        MlorbitWarning,
                        stacklevel=1,
                    )
                for line, row in (x for x in lines[index + 1 :] if not x[1].startswith("#")):
                    cells = _cells(row, mark)
                    named = dict(zip(titles, cells, strict=False))
                    if any(cells[len(titles) :]) or not named.get("name"):
                        raise InputError(
                            f"{path}, line {line}: needs a name, closed quotes, and no extra cells"
                        )
                    yield line, named
                return
    raise InputError(f"{path} needs a line of titles with `name` and `files`")


def _cells(line: str, mark: str) -> list[str]:
    try:
        cells = next(
            csv.reader([line.strip("\r\n ")], delimiter=mark, skipinitialspace=True, strict=True),
            [],
        )
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _filled_in(
    template: dict[str, Any], keys: list[dict[str, Any]], row: dict[str, str], home: Path
) -> dict[str, Any]:
    event: dict[str, Any] = template.get("event", {}) | {"name": row["name"]}
    if coords := row.get("coords") or f"{row.get('ra', '')} {row.get('dec', '')}".strip():
        event["coords"] = coords
    if row.get("t_ref"):
        try:
            event["t_ref"] = float(row["t_ref"])
        except ValueError:
            raise InputError(f"t_ref is {row['t_ref']!r}, which is no number") from None
    files = []
    for name in filter(None, map(str.strip, row.get("files", "").split(";"))):
        for part in [name] if (home / name).exists() else name.split():
            matches = [part] if (home / part).exists() else sorted(glob.glob(part, root_dir=home))
            if not matches:
                raise InputError(f"there is no file {home / part}")
            files += [str(home / match) for match in matches]
    if not files or len(keys) not in (1, len(files)):
        raise InputError(
            f"it has {len(files)} files, for the template's {len(keys)} [[data]] tables"
        )
    data = [own | {"file": file} for own, file in zip(keys * len(files), files, strict=False)]
    return template | {"event": event, "data": data}


def _digest(config: Config) -> str:
    """Return a digest of the settings and of the files that they name."""
    digest = hashlib.sha256(json.dumps(config.as_json(), sort_keys=True).encode())
    for table in (x for kind in ("data", *DATA_KINDS) for x in config[kind]):
        for key in (x for x in ("file", "satellite") if x in table):
            if (path := config.path(table[key])).is_file():
                with open(path, "rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
